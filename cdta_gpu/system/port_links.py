"""From the elements' channels to the ports', and what a base station knows of them.

These functions take the array library `xp`, which is NumPy or JAX's. The downlink's channels are
scaled so that the noise at each user port is 1, and so is a sector's total power.
"""

from typing import Any, NamedTuple

from cdta_gpu.backends.scaling import AnyArray, abs2
from cdta_gpu.system.scheduling import Timing


class Sounding(NamedTuple):
    """How each user's serving link is estimated: Ĥ = (H_old + E) / (1 + σ²) in every slot.

    Attributes:
        stale: complex (user, user port, port), H_old.
        variance: (user,), σ².
        gain: (user,), G. The white error E has the variance σ²·G.
        entries: (slot, user), the entries of the pool of errors.
    """

    stale: AnyArray
    variance: AnyArray
    gain: AnyArray
    entries: AnyArray


class Downlink(NamedTuple):
    """One design on one subcarrier of a drop.

    Attributes:
        links: complex (sector, port, user port, user).
        serving: (user,), each user's sector.
        members: (sector, place), each sector's users, and then −1.
        interference: (user,), what each expects from other sectors before it has measured any.
        sounding: None if the base station knows the channels perfectly.
    """

    links: AnyArray
    serving: AnyArray
    members: AnyArray
    interference: AnyArray
    timing: Timing
    sounding: Sounding | None


class Schedule(NamedTuple):
    """What was decided in each of some slots.

    Attributes:
        owner: (slot, sector, place), each beam's user, or −1.
        mode: (slot, sector, place), which of that user's eigenmodes it has, from the strongest.
        noise: (slot, user), the noise, interference and leak that the sectors allowed for.
    """

    owner: AnyArray
    mode: AnyArray
    noise: AnyArray


class Knowledge(NamedTuple):
    """An estimate is `mean` plus `error_size` times a fresh error of variance 1.

    Attributes:
        mean: complex (user, user port, port).
        error_size: complex (user, port).
        leak: (user,), the power that errors are expected to leak to a user from its own sector.
    """

    mean: AnyArray
    error_size: AnyArray
    leak: AnyArray


def port_links(xp: Any, channels: AnyArray, feeds: AnyArray, scale: AnyArray) -> AnyArray:
    """(sector, port, user port, user). Ports count sub-arrays first, and then polarisations.

    Args:
        channels: (user, sector, user port, tx polarisation, element).
        feeds: (sub-array, element).
        scale: (user port, user), the amplitude of the sector's power over that port's noise.
    """
    summed = channels.reshape(-1, channels.shape[-1]) @ (feeds + 0j).T
    return xp.transpose(summed.reshape(*channels.shape[:3], -1), (1, 3, 2, 0)) * scale


def serving_links(xp: Any, channels: AnyArray, feeds: AnyArray, scale: AnyArray) -> AnyArray:
    """(user, user port, port): as `port_links`, for channels from each user's own sector alone."""
    return port_links(xp, channels[:, None], feeds, scale)[0].T


def port_gains(xp: Any, links: AnyArray) -> AnyArray:
    """(sector, user port, user): the mean power gain over a sector's ports."""
    parts = links.real, links.imag
    return sum(xp.einsum("spru,spru->sru", x, x) for x in parts) / links.shape[1]


def knowledge(xp: Any, downlink: Downlink) -> Knowledge:
    serving, sounding = downlink.serving, downlink.sounding
    true = downlink.links[serving, :, :, xp.arange(len(serving))].mT
    if sounding is None:
        return Knowledge(true, xp.zeros_like(true[:, 0]), xp.zeros(len(serving)))
    stale, shrink = sounding.stale, 1 / (1 + sounding.variance)

    # ρ² = |⟨H, H_old⟩|² / (‖H‖² ‖H_old‖²), which a base station learns from the user's reports.
    overlap = abs2((true * stale.conj()).sum(axis=(1, 2)))
    norms = abs2(true).sum(axis=(1, 2)) * abs2(stale).sum(axis=(1, 2))
    correlation = overlap / xp.where(norms > 0, norms, 1)
    leak = sounding.gain * xp.maximum(1 - correlation * shrink, 0)

    size = xp.sqrt(sounding.variance * sounding.gain) * shrink
    return Knowledge(stale * shrink[:, None, None], size[:, None] * phase_of(xp, stale[:, 0]), leak)


def phase_of(xp: Any, channel: AnyArray) -> AnyArray:
    """Unit phasors. An error that is turned by them is as white as before.

    It then follows its port's phase, so that feeds which differ only in that get the same rates.
    """
    size = xp.abs(channel)
    return xp.where(size > 0, channel / xp.where(size > 0, size, 1), 1)
