"""The simulation of one drop, as its definition states it, in float64. It is slow on purpose.

It shares only settings, constants and random numbers with the fast engines.
"""

import math
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from cdta_gpu.link.precoders import regularised
from cdta_gpu.link.sinr import rate_of
from cdta_gpu.system.drop import (
    LOAD_DIVISORS,
    DropChannels,
    Extent,
    NetworkLink,
    SlotEngine,
    Support,
    Transmitter,
    load_groups,
)
from cdta_gpu.system.practical import (
    LEAST_BAND_SHARE,
    UPLINK_SLOTS,
    Practical,
    SoundingNumbers,
)
from cdta_gpu.system.scheduling import DEPENDENT, LEAST_AVERAGE, TIE, Scheduler, Timing

Layers = list[tuple[int, np.ndarray]]
"""Each layer's user, and its row of the channel or its beam."""


class _Network(NamedTuple):
    """One design on one subcarrier. Links are (user, sector, user port, port).

    Attributes:
        links: amplitude gains, and `stale` (user, user port, port) the serving ones when sounded.
        scale: (user, user port), the amplitude of a sector's power over that port's noise.
        path_gains: (user, sector), G, as a mean over the subcarriers.
        heard: (user, sector), the same in units of the downlink's noise.
    """

    links: np.ndarray
    stale: np.ndarray
    scale: np.ndarray
    path_gains: np.ndarray
    heard: np.ndarray
    numbers: SoundingNumbers

    def members(self, users: Sequence[int]) -> list[list[int]]:
        """Those of the users whom each sector serves: a user joins the one that it hears best."""
        reached = [user for user in users if self.heard[user].any()]
        sectors = range(self.heard.shape[1])
        return [[user for user in reached if self.heard[user].argmax() == n] for n in sectors]


class ReferenceEngine(SlotEngine):
    support: ClassVar[Support] = Support(None, designs_at_once=1, checked_by=("numba", "numpy"))

    def user_rates(
        self,
        drop: DropChannels,
        transmitters: Sequence[Transmitter],
        link: NetworkLink,
        extent: Extent,
    ) -> np.ndarray:
        return np.array(
            [
                np.mean([_rates(x, link, extent) for x in _networks(drop, own, link)], axis=0)
                for own in transmitters
            ]
        )


def _networks(drop: DropChannels, transmitter: Transmitter, link: NetworkLink) -> list[_Network]:
    def at_ports(channels: np.ndarray) -> np.ndarray:
        return (channels.astype(complex) @ transmitter.feeds.T).reshape(*channels.shape[:-2], -1)

    links = at_ports(np.asarray(drop.links))
    subcarriers, users, _, user_ports, ports = links.shape
    noise = np.ones((subcarriers, users, user_ports))
    noise += 0 if drop.outside is None else drop.outside
    scale = np.sqrt(link.scheduler.snr * transmitter.power_share / noise)
    path_gains = (np.abs(links) ** 2).mean(axis=(0, 3, 4))
    heard = (np.abs(links * scale[:, :, None, :, None]) ** 2).mean(axis=(0, 3, 4))
    stale = at_ports(np.asarray(drop.as_sounded(heard.argmax(axis=1))))
    numbers = [
        SoundingNumbers((*drop.seed, n), users, user_ports, ports) for n in range(len(links))
    ]
    return [
        _Network(links[n], stale[n], scale[n], path_gains, heard, numbers[n])
        for n in range(subcarriers)
    ]


def _rates(network: _Network, link: NetworkLink, extent: Extent) -> list[np.ndarray]:
    everyone = range(len(network.links))
    rows = [_downlink(network, link, everyone)]
    if extent >= Extent.BOTH_DIRECTIONS:
        rows.append(_uplink(network, link))
    for divisor in LOAD_DIVISORS if extent >= Extent.ALL_LOADS else ():
        groups = load_groups(len(everyone), divisor)
        rows.append(np.sum([_downlink(network, link, everyone[x]) for x in groups], axis=0))
    return rows


def _downlink(network: _Network, link: NetworkLink, users: Sequence[int]) -> np.ndarray:
    """Each user's mean rate over the slots after the warm-up. Only `users` have data."""
    members, practical = network.members(users), link.practical
    links = network.links * network.scale[:, None, :, None]
    stale = network.stale * network.scale[:, :, None]
    serving = {user: sector for sector, own in enumerate(members) for user in own}
    load = np.array(list(map(len, members)))
    is_lighter_load = len(users) < len(links)
    timing = Timing.for_load(load, links.shape[3], link.scheduler.max_layers, is_lighter_load)
    interference, leak, average, total = np.zeros((4, len(links)))
    variance = _sounding_errors(network, members, practical) if practical else {}
    for user, sector in serving.items():
        # Until they have measured anything, users take other sectors to spread their power evenly.
        others = [n for n in np.flatnonzero(load) if n != sector]
        interference[user] = sum(np.mean(np.abs(links[user, n]) ** 2) for n in others)
        if practical:
            rho = _correlation(links[user, sector], stale[user])
            leak[user] = network.heard[user, sector] * (1 - rho**2 / (1 + variance[user]))

    def estimate(user: int, entry: int) -> np.ndarray:
        if not practical:
            return links[user, serving[user]]
        old, gain = stale[user], network.heard[user, serving[user]]
        white = network.numbers.errors[entry] * np.exp(1j * np.angle(old[0] + 0.0))
        return (old + np.sqrt(variance[user] * gain) * white) / (1 + variance[user])

    for slot, entries in enumerate(network.numbers.entries(timing.slots)):
        sent = []
        for own in members:
            layers = [(u, row) for u in own for row in _eigenmodes(estimate(u, entries[u]))]
            sent.append(_transmit(layers, 1 + interference + leak, average, link))
        for user, sector in serving.items():
            rate, measured = _receive(user, sector, links[user], sent, link)
            total[user] += rate * (slot >= timing.warm_up)
            step = 1 / min(slot + 1, timing.averaging)
            average[user] += step * (rate - average[user])
            interference[user] += step * (measured - interference[user])
    return total / (timing.slots - timing.warm_up)


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    norms = np.linalg.norm(first) * np.linalg.norm(second)
    return float(abs(np.vdot(first, second)) / norms) if norms else 0.0


def _eigenmodes(channel: np.ndarray) -> np.ndarray:
    _, gains, modes = np.linalg.svd(channel, full_matrices=False)
    return gains[:, None] * modes


def _power_control(gain: float, practical: Practical) -> tuple[float, float]:
    """A user's power, and its share of the band."""
    wanted = practical.target_power * gain**-practical.alpha
    power = min(practical.user_power, wanted)
    return power, max(power / wanted, LEAST_BAND_SHARE)


def _sounding_errors(
    network: _Network, members: list[list[int]], practical: Practical
) -> dict[int, float]:
    """Each user's σ²."""
    gains, variance = network.path_gains, {}
    power = {u: _power_control(gains[u, n], practical)[0] for n, x in enumerate(members) for u in x}
    for sector, own in enumerate(members):
        others = [x for n, x in enumerate(members) if x and n != sector]
        interference = sum(np.mean([power[u] * gains[u, sector] for u in x]) for x in others)
        for user in own:
            sinr = power[user] * gains[user, sector] / (1 + interference)
            variance[user] = 1 / (1 + practical.estimator_gain * sinr) + practical.extra_error
    return variance


def _transmit(layers: Layers, noise: np.ndarray, average: np.ndarray, link: NetworkLink) -> Layers:
    """The user and the beam, with its share of the power, of each layer that a sector sends."""
    scheduler = link.scheduler
    rows = np.array([row / np.sqrt(noise[user]) for user, row in layers])
    weights = np.array([1 / (average[user] + LEAST_AVERAGE) for user, _ in layers])
    chosen: list[int] = []
    level = 0.0
    while len(chosen) < min(scheduler.max_layers, len(layers)):
        merits = np.array(
            [
                0.0 if k in chosen else _merit(rows[[*chosen, k]], weights[[*chosen, k]], scheduler)
                for k in range(len(layers))
            ]
        )
        if merits.max() <= level * (1 + TIE):
            break
        chosen.append(int(np.argmax(merits >= merits.max() * (1 - TIE))))
        level = merits.max()
    if not chosen:
        return []
    count = len(chosen)
    beams = regularised(rows[chosen], np.full(count, float(count))) / np.sqrt(count)
    if link.practical and link.practical.limits_amplifiers:
        port_powers = (np.abs(beams) ** 2).sum(axis=1)
        beams /= np.sqrt(port_powers.max() * len(port_powers))
    return [(layers[k][0], beam) for k, beam in zip(chosen, beams.T, strict=True)]


def _merit(rows: np.ndarray, weights: np.ndarray, scheduler: Scheduler) -> float:
    """The weighted, capped zero-forcing sum rate, or zero if the last row cannot be added."""
    outside = rows[-1] - rows[-1] @ np.linalg.pinv(rows[:-1]) @ rows[:-1]
    if not np.linalg.norm(outside) ** 2 > DEPENDENT * np.linalg.norm(rows[-1]) ** 2:
        return 0.0
    sinr = 1 / (len(rows) * np.linalg.norm(np.linalg.pinv(rows), axis=0) ** 2)
    return float(weights @ rate_of(sinr / scheduler.gap, scheduler.cap))


def _receive(
    user: int, serving: int, links: np.ndarray, sent: list[Layers], link: NetworkLink
) -> tuple[float, float]:
    """The user's rate with an MMSE-IRC receiver, and the other sectors' power at each port."""
    arriving = [
        (sector, owner, links[sector] @ beam)
        for sector, beams in enumerate(sent)
        for owner, beam in beams
    ]
    fields = np.array([x for _, _, x in arriving]).reshape(-1, links.shape[1])
    rate = 0.0
    for n, (_, owner, x) in enumerate(arriving):
        if owner == user:
            rest = np.delete(fields, n, axis=0)
            covariance = np.eye(len(x)) + rest.T @ rest.conj()
            rate += _rate((x.conj() @ np.linalg.solve(covariance, x)).real, link)
    return rate, sum(np.mean(np.abs(x) ** 2) for sector, _, x in arriving if sector != serving)


def _rate(sinr: float, link: NetworkLink) -> float:
    return link.data_share * min(math.log2(1 + sinr / link.scheduler.gap), link.scheduler.cap)


def _uplink(network: _Network, link: NetworkLink) -> np.ndarray:
    """Each user's mean rate while it sends, times its share of the slots."""
    assert link.practical is not None
    users, _, _, ports = network.links.shape
    members, numbers = network.members(range(users)), network.numbers
    channel, band_share = {}, {}  # the channel is (sector, port), with the user's power
    for sector, own in enumerate(members):
        for user in own:
            power, band_share[user] = _power_control(
                network.path_gains[user, sector], link.practical
            )
            mode = np.linalg.svd(network.links[user, sector, :2])[0][:, 0]
            channel[user] = np.sqrt(power) * mode.conj() @ network.links[user, :, :2]

    places = min(link.scheduler.max_layers, ports)
    queues = [sorted(own, key=lambda user: numbers.priority[user]) for own in members]
    slots = max(UPLINK_SLOTS, math.ceil(max(map(len, members)) / places))
    rates: dict[int, list[float]] = {user: [] for user in channel}
    for slot, entries in enumerate(numbers.entries(slots)):
        senders = [
            [x[(slot * places + n) % len(x)] for n in range(min(places, len(x)))] for x in queues
        ]
        for sector, own in enumerate(senders):
            others = [channel[u][sector] for x in senders if x is not own for u in x]
            covariance = np.eye(ports) + _outer_sum(others)
            level = np.trace(covariance).real / ports / link.practical.estimator_gain
            true, estimates = {u: channel[u][sector] for u in own}, {}
            for user, x in true.items():
                white = numbers.errors[entries[user], 0] * np.exp(1j * np.angle(x + 0.0))
                estimates[user] = x + np.sqrt(band_share[user] * level) * white
            loading = sum(band_share[user] * level for user in own) * np.eye(ports)
            expected = covariance + _outer_sum(list(estimates.values())) + loading
            for user, x in true.items():
                receiver = np.linalg.solve(expected, estimates[user])
                rest = covariance + _outer_sum([true[u] for u in own if u != user])
                sinr = abs(np.vdot(receiver, x)) ** 2 / np.vdot(receiver, rest @ receiver).real
                rates[user].append(band_share[user] * _rate(sinr / band_share[user], link))

    means = np.zeros(users)
    for own in members:
        for user in own:
            means[user] = np.mean(rates[user]) * min(1, places / len(own))
    return means


def _outer_sum(vectors: Sequence[np.ndarray]) -> np.ndarray | int:
    return sum(np.outer(x, x.conj()) for x in vectors)
