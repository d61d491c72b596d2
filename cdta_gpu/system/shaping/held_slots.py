"""A few slots of a drop with their decisions held fixed, so that rates are smooth in the feed.

The schedule maximises the sum of the users' log rates. So to first order, a change of the feed
changes that sum as it would with the schedule and the eigenmodes held fixed.
"""

from typing import Any, NamedTuple

import numpy as np

from cdta_gpu.backends.scaling import AnyArray
from cdta_gpu.system.array_engine import NumpyEngine
from cdta_gpu.system.array_slots import arriving_fields, form_beams, received_rates
from cdta_gpu.system.drop import DropChannels, NetworkLink, Transmitter
from cdta_gpu.system.port_links import Downlink, Knowledge, knowledge, port_links, serving_links
from cdta_gpu.system.practical import SoundingNumbers

_SLOTS = 4
"""Ours. They are the last of the ordinary simulation's."""


class HeldSlots(NamedTuple):
    """The row that a sector sends a beam for is `combiner` times its user's link, plus `error`.

    Attributes:
        channels: (user, sector, user port, tx polarisation, element), of one subcarrier.
        sounded: the same from each user's own sector, as it was sounded.
        scale: (user port, user), as `port_links` takes it.
        owner: (slot, sector, place), each beam's user, or −1.
        combiner: (slot, sector, place, user port).
        error: (slot, sector, place, port).
        weight: (user,), 1 / (users · the user's mean rate in the whole simulation).
    """

    channels: AnyArray
    sounded: AnyArray
    scale: AnyArray
    owner: AnyArray
    combiner: AnyArray
    error: AnyArray
    weight: AnyArray


def hold_slots(
    engine: NumpyEngine,
    drop: DropChannels,
    subcarrier: int,
    transmitter: Transmitter,
    link: NetworkLink,
) -> HeldSlots:
    """Simulates the drop in the ordinary way, and keeps what its last slots decided."""
    _, users, _, user_ports, polarisations, _ = drop.links.shape
    ports = polarisations * len(transmitter.feeds)
    numbers = SoundingNumbers((*drop.seed, subcarrier), users, user_ports, ports)
    port_drop = engine.port_drops(drop, [transmitter], link)[0]
    downlink = port_drop.downlink(link, subcarrier, numbers)
    pool = numbers.errors if link.practical else None
    rates, (owner, mode, noise) = engine.schedule(link, pool, downlink, _SLOTS)

    known = Knowledge(*map(np.asarray, engine.each(_knowledge, None, [(downlink,)])[0]))
    shrink = np.ones(users)
    errors = np.zeros((_SLOTS, *known.mean.shape), complex)
    if sounding := downlink.sounding:
        errors = known.error_size[:, None] * numbers.errors[sounding.entries[-_SLOTS:]]
        shrink = 1 / (1 + sounding.variance)
    slot = np.arange(_SLOTS)[:, None, None]
    own_errors = errors[slot, owner]  # (slot, sector, place, user port, port)
    estimates = known.mean[owner] + own_errors
    modes = np.linalg.eigh(estimates @ estimates.conj().mT)[1][..., ::-1]
    combiner = np.take_along_axis(modes, mode[..., None, None], axis=-1)[..., 0].conj()
    combiner *= ((owner >= 0) / np.sqrt(noise[slot, owner]))[..., None]

    # With as many places as any schedule can have, JAX compiles for one shape alone.
    more = min(link.scheduler.max_layers, ports) - owner.shape[2]
    widths = [(0, 0), (0, 0), (0, more), (0, 0)]
    return HeldSlots(
        drop.links[subcarrier],
        drop.as_sounded(downlink.serving)[subcarrier],
        port_drop.scale[subcarrier],
        np.pad(owner, widths[:3], constant_values=-1),
        np.pad(combiner * shrink[owner][..., None], widths),
        np.pad((combiner[..., None] * own_errors).sum(axis=3), widths),
        np.divide(1, rates * np.count_nonzero(rates), np.zeros(users), where=rates > 0),
    )


def _knowledge(xp: Any, _shared: None, downlink: Downlink) -> Knowledge:
    return knowledge(xp, downlink)


def weighted_rate(
    xp: Any, link: NetworkLink, held: HeldSlots, feeds: AnyArray, power_db: AnyArray
) -> AnyArray:
    """Its gradient is that of the mean log rate. `power_db` is over the simulated power.

    The two large products keep the channels' precision, and all else is in float64.
    """
    precision = held.channels.dtype
    links = port_links(xp, held.channels, feeds.astype(precision), 1)
    sounded = serving_links(xp, held.sounded, feeds, held.scale)
    rows = (held.combiner[..., None] * sounded[held.owner]).sum(axis=3) + held.error
    slots, sectors, places, ports = rows.shape

    # All slots pass the links together, which reads them only once.
    is_sent = (held.owner >= 0).reshape(-1, places)
    beams = form_beams(xp, link, rows.reshape(-1, places, ports), is_sent).reshape(rows.shape)
    beams = beams.swapaxes(0, 1).reshape(sectors, -1, ports).astype(precision)
    fields = arriving_fields(beams, links) * (held.scale * 10 ** (power_db / 20))
    fields = fields.reshape(sectors, slots, places, *fields.shape[2:])
    rates = sum(received_rates(xp, link, fields[:, n], held.owner[n]) for n in range(slots))
    return rates @ held.weight / slots
