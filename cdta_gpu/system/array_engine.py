"""The steps from a drop to its users' rates, which the NumPy, Numba and JAX engines share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from cdta_gpu.backends.scaling import AnyArray
from cdta_gpu.system import array_slots, port_links, uplink
from cdta_gpu.system.drop import (
    DOWNLINK_ROW,
    FIRST_LOAD_ROW,
    LOAD_DIVISORS,
    UPLINK_ROW,
    DropChannels,
    Extent,
    NetworkLink,
    SlotEngine,
    Support,
    Transmitter,
    load_groups,
)
from cdta_gpu.system.port_links import Downlink, Schedule, Sounding
from cdta_gpu.system.practical import PowerControl, SoundingNumbers, UplinkTurns, sounding_error
from cdta_gpu.system.scheduling import Attachment, Timing
from cdta_gpu.system.uplink import Uplink

_EVERYONE = slice(None)

Simulate = Callable[[Sequence[Transmitter]], np.ndarray]
"""Gives (transmitter, row, user) for transmitters that are simulated together."""


@dataclass(frozen=True, eq=False)
class PortDrop:
    """One design's ports on a drop. Each list and first axis runs over the subcarriers.

    Attributes:
        links: as `port_links` gives them.
        gains: (subcarrier, sector, user port, user), as `port_gains` gives them.
        scale: (subcarrier, user port, user), by which the links were multiplied.
        stale: the serving links as they were sounded. Empty under the ideal link.
    """

    links: list[AnyArray]
    gains: np.ndarray
    scale: np.ndarray
    stale: list[AnyArray]

    @cached_property
    def heard(self) -> np.ndarray:
        """(user, sector): the power of each sector over the noise, in the whole band."""
        return self.gains.mean(axis=(0, 2)).T

    @cached_property
    def path_gains(self) -> np.ndarray:
        """(user, sector): G, which is the same in both directions."""
        return (self.gains / self.scale[:, None] ** 2).mean(axis=(0, 2)).T

    def downlink(
        self, link: NetworkLink, subcarrier: int, numbers: SoundingNumbers, group: slice = _EVERYONE
    ) -> Downlink:
        """For the users of `group` alone."""
        links, attachment = self.links[subcarrier][..., group], Attachment.of(self.heard[group])
        serving, load = attachment.serving, attachment.load
        is_lighter_load = len(serving) < len(self.heard)
        timing = Timing.for_load(load, links.shape[1], link.scheduler.max_layers, is_lighter_load)
        # Until they have measured anything, users take other sectors to spread their power evenly.
        is_interferer = (np.arange(len(load)) != serving[:, None]) & (load > 0)
        interference = (self.gains[subcarrier].mean(axis=1).T[group] * is_interferer).sum(axis=1)
        sounding = None
        if link.practical:
            sounding = Sounding(
                self.stale[subcarrier][group],
                sounding_error(self.path_gains[group], attachment, link.practical),
                self.heard[group].max(axis=1),
                numbers.entries(timing.slots)[:, group],
            )
        return Downlink(links, serving, attachment.members, interference, timing, sounding)

    def uplink(self, link: NetworkLink, subcarrier: int, numbers: SoundingNumbers) -> Uplink:
        assert link.practical is not None
        links, attachment = self.links[subcarrier], Attachment.of(self.heard)
        places = min(link.scheduler.max_layers, links.shape[1])
        turns = UplinkTurns.of(attachment, numbers.priority, places)
        control = PowerControl.of(self.path_gains, attachment.serving, link.practical)
        entries = numbers.entries(len(turns.senders))
        return Uplink(links, self.scale[subcarrier], attachment.serving, control, turns, entries)


class NumpyEngine(SlotEngine):
    """Plain array code. The other fast engines replace its heavy steps."""

    support: ClassVar[Support] = Support("numpy", designs_at_once=1, checked_by=("numba",))

    def user_rates(
        self,
        drop: DropChannels,
        transmitters: Sequence[Transmitter],
        link: NetworkLink,
        extent: Extent,
    ) -> np.ndarray:
        subcarriers, users, _, user_ports, polarisations, _ = drop.links.shape
        rates = np.zeros((len(transmitters), extent, users))
        for count in sorted({len(x.feeds) for x in transmitters}):
            numbers = [
                SoundingNumbers((*drop.seed, n), users, user_ports, polarisations * count)
                for n in range(subcarriers)
            ]
            alike = [n for n, x in enumerate(transmitters) if len(x.feeds) == count]
            simulate = partial(self._together, drop, link, numbers, extent)
            rates[alike] = self.in_batches(simulate, [transmitters[n] for n in alike], drop)
        return rates

    def in_batches(
        self, simulate: Simulate, transmitters: Sequence[Transmitter], drop: DropChannels
    ) -> np.ndarray:
        """All rates of transmitters with equally many sub-arrays, as many at once as suits."""
        return np.concatenate([simulate([x]) for x in transmitters])

    def port_drops(
        self, drop: DropChannels, transmitters: Sequence[Transmitter], link: NetworkLink
    ) -> list[PortDrop]:
        """For transmitters with equally many sub-arrays."""
        subcarriers, users, _, user_ports = drop.links.shape[:4]
        noise = np.ones((subcarriers, user_ports, users))
        if drop.outside is not None:
            noise += drop.outside.mT
        scales = [np.sqrt(link.scheduler.snr * x.power_share / noise) for x in transmitters]
        found = [
            self.sum_ports(drop.links[n], [x.feeds for x in transmitters], [x[n] for x in scales])
            for n in range(subcarriers)
        ]
        ports = [
            PortDrop(
                [x[n][0] for x in found], np.array([np.asarray(x[n][1]) for x in found]), scale, []
            )
            for n, scale in enumerate(scales)
        ]
        if link.practical:
            for own, transmitter in zip(ports, transmitters, strict=True):
                sounded = drop.as_sounded(own.heard.argmax(axis=1))
                for channels, scale in zip(sounded, own.scale, strict=True):
                    arguments = [(transmitter.feeds, scale)]
                    own.stale.extend(self.each(port_links.serving_links, channels, arguments))
        return ports

    def sum_ports(
        self, channels: AnyArray, feeds: Sequence[np.ndarray], scales: Sequence[np.ndarray]
    ) -> list[tuple[AnyArray, AnyArray]]:
        """For each feed matrix, `port_links` and their `port_gains`."""
        return self.each(_links_and_gains, channels, list(zip(feeds, scales, strict=True)))

    def each(
        self, function: Callable[..., Any], shared: AnyArray, arguments: Sequence[tuple[Any, ...]]
    ) -> list[Any]:
        """`function(xp, shared, *own)` for each design's own arguments."""
        return [function(np, shared, *own) for own in arguments]

    def downlink_rates(
        self, link: NetworkLink, errors: np.ndarray | None, downlinks: Sequence[Downlink]
    ) -> np.ndarray:
        """(design, user)."""
        lib = array_slots.NUMPY
        return np.array([array_slots.downlink_rates(lib, link, errors, x) for x in downlinks])

    def schedule(
        self, link: NetworkLink, errors: np.ndarray | None, downlink: Downlink, last_slots: int
    ) -> tuple[np.ndarray, Schedule]:
        """The users' rates, and what was decided in so many last slots."""
        return array_slots.simulate_downlink(array_slots.NUMPY, link, errors, downlink, last_slots)

    def uplink_rates(
        self, link: NetworkLink, errors: np.ndarray, uplinks: Sequence[Uplink]
    ) -> np.ndarray:
        """(design, user)."""
        return np.array([uplink.uplink_rates(array_slots.NUMPY, link, errors, x) for x in uplinks])

    def _together(
        self,
        drop: DropChannels,
        link: NetworkLink,
        numbers: Sequence[SoundingNumbers],
        extent: Extent,
        transmitters: Sequence[Transmitter],
    ) -> np.ndarray:
        ports = self.port_drops(drop, transmitters, link)
        each = [self._on_subcarrier(ports, link, n, own, extent) for n, own in enumerate(numbers)]
        return np.sum(each, axis=0) / len(each)

    def _on_subcarrier(
        self,
        ports: Sequence[PortDrop],
        link: NetworkLink,
        subcarrier: int,
        numbers: SoundingNumbers,
        extent: Extent,
    ) -> np.ndarray:
        users, errors = len(ports[0].heard), numbers.errors if link.practical else None
        rates = np.zeros((len(ports), extent, users))

        def downlink(group: slice) -> np.ndarray:
            downlinks = [x.downlink(link, subcarrier, numbers, group) for x in ports]
            return self.downlink_rates(link, errors, downlinks)

        rates[:, DOWNLINK_ROW] = downlink(_EVERYONE)
        if extent >= Extent.BOTH_DIRECTIONS:
            uplinks = [x.uplink(link, subcarrier, numbers) for x in ports]
            rates[:, UPLINK_ROW] = self.uplink_rates(link, numbers.errors, uplinks)
        if extent >= Extent.ALL_LOADS:
            for row, divisor in enumerate(LOAD_DIVISORS, FIRST_LOAD_ROW):
                for group in load_groups(users, divisor):
                    rates[:, row, group] = downlink(group)
        return rates


def _links_and_gains(
    xp: Any, channels: AnyArray, feeds: AnyArray, scale: AnyArray
) -> tuple[AnyArray, AnyArray]:
    links = port_links.port_links(xp, channels, feeds, scale)
    return links, port_links.port_gains(xp, links)
