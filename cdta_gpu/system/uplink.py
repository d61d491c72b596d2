"""The uplink's slots in array code, for NumPy and JAX.

Powers are in units of the base station's noise in the whole band.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cdta_gpu.backends.scaling import AnyArray, abs2
from cdta_gpu.system.array_slots import Library, layer_rate
from cdta_gpu.system.drop import NetworkLink
from cdta_gpu.system.port_links import phase_of
from cdta_gpu.system.practical import PowerControl, UplinkTurns

SENDING_PORTS = 2
"""A user sends from its first two ports."""

Receive = Callable[[AnyArray, AnyArray, AnyArray], AnyArray]
"""Gives a slot's MMSE receivers (A Aᴴ + loading · I)⁻¹ x̂, as (sector, port, place).

It takes the slot, the estimates x̂ and the loading. The columns of A are the estimates, and the
channels of the other sectors' users who send.
"""


class Uplink(NamedTuple):
    """One design on one subcarrier of a drop.

    Attributes:
        links: the downlink's, complex (sector, port, user port, user).
        scale: (user port, user), by which they were multiplied.
        serving: (user,), each user's sector.
        entries: (slot, user), the entries of the pool of errors.
    """

    links: AnyArray
    scale: AnyArray
    serving: AnyArray
    control: PowerControl
    turns: UplinkTurns
    entries: AnyArray


def uplink_rates(lib: Library, link: NetworkLink, errors: AnyArray, uplink: Uplink) -> AnyArray:
    """(user,): its mean rate in the slots in which it sends, times its share of the slots."""
    assert link.practical is not None
    xp, serving, turns = lib.xp, uplink.serving, uplink.turns
    estimator_gain, channels = link.practical.estimator_gain, _sent_channels(xp, uplink)
    sectors, ports, users = channels.shape
    sector = xp.arange(sectors)[:, None]
    others = channels * (sector != serving)[:, None]  # (sector, port, user)
    arriving = abs2(others).sum(axis=1)  # (sector, user)
    is_large = ports > users + turns.senders.shape[2]
    receive = (_through_users if is_large else _through_ports)(xp, others, turns)

    def slot(index: AnyArray, total: AnyArray) -> AnyArray:
        senders, place = turns.senders[index], turns.place[index]
        is_sent, band_share = senders >= 0, uplink.control.band_share[senders]  # (sector, place)
        wanted = channels[sector, :, senders].mT * is_sent[:, None]  # (sector, port, place)

        # Each estimate's error has the variance e = β · (trace C / ports) / estimator gain, where C
        # is the covariance of the noise and of the other sectors' users.
        level = 1 + (arriving * (place >= 0)).sum(axis=1) / ports
        variance = is_sent * band_share * level[:, None] / estimator_gain
        error = errors[uplink.entries[index][senders], 0].mT * phase_of(xp, wanted)
        estimates = wanted + xp.sqrt(variance)[:, None] * error
        loading = 1 + variance.sum(axis=1, keepdims=True)
        outputs = receive(index, estimates, loading[..., None]).conj().mT  # (sector, place, port)
        noise = abs2(outputs).sum(axis=2)

        # A receiver w solves (A Aᴴ + loading · I) w = x̂. So wᴴx̂ = |Aᴴw|² + loading · |w|², which
        # gives the power from other sectors without a product with each of their users.
        estimated, is_own = outputs @ estimates, xp.eye(senders.shape[1], dtype=bool)
        from_others = (estimated.real * is_own - abs2(estimated)).sum(axis=2) - loading * noise

        # The SINR is that of the true channels. Sending on a share β of the band raises it by 1/β.
        heard = abs2(outputs @ wanted)
        unwanted = (heard * ~is_own).sum(axis=2) + xp.maximum(from_others, 0)
        sinr = (heard * is_own).sum(axis=2) / xp.where(noise > 0, unwanted + noise, 1)
        rate = band_share * layer_rate(xp, link, sinr / band_share)
        return total + rate[serving, place] * (place >= 0)

    total = lib.loop(0, len(turns.senders), slot, xp.zeros(users))
    return total / xp.maximum((turns.place >= 0).sum(axis=0), 1) * turns.time_share


def _sent_channels(xp: Any, uplink: Uplink) -> AnyArray:
    """(sector, port, user): each user's layer with its power, on its strongest eigenmode."""
    links, scale = uplink.links[:, :, :SENDING_PORTS], uplink.scale[:SENDING_PORTS]
    own = links[uplink.serving, :, :, xp.arange(len(uplink.serving))].mT / scale.T[..., None]
    mode = xp.linalg.eigh(own @ own.conj().mT)[1][..., -1]  # (user, user port)
    weights = mode.conj().T * xp.sqrt(uplink.control.power) / scale
    return sum(links[:, :, port] * weight for port, weight in enumerate(weights))


def _through_ports(xp: Any, others: AnyArray, turns: UplinkTurns) -> Receive:
    """Most users send in every slot. So all are summed once, and the silent ones taken away."""
    of_all, diagonal = others @ others.conj().mT, xp.arange(others.shape[1])

    def receive(slot: AnyArray, estimates: AnyArray, loading: AnyArray) -> AnyArray:
        silent = others[:, :, turns.silent[slot]] * (turns.silent[slot] >= 0)
        columns, signed = (xp.concatenate([estimates, x], axis=2) for x in (silent, -silent))
        covariance = signed @ columns.conj().mT
        covariance += of_all
        if xp is np:
            covariance[:, diagonal, diagonal] += loading[:, 0]
        else:
            covariance = covariance.at[:, diagonal, diagonal].add(loading[:, 0])
        return xp.linalg.solve(covariance, estimates)

    return receive


def _through_users(xp: Any, others: AnyArray, turns: UplinkTurns) -> Receive:
    """With more ports than columns, the equal A (AᴴA + loading · I)⁻¹ has the smaller matrix."""

    def receive(slot: AnyArray, estimates: AnyArray, loading: AnyArray) -> AnyArray:
        every = xp.concatenate([others * (turns.place[slot] >= 0), estimates], axis=2)
        identity = xp.eye(every.shape[2], dtype=complex)
        picked = xp.repeat(identity[None, :, others.shape[2] :], len(every), axis=0)
        return every @ xp.linalg.solve(every.conj().mT @ every + loading * identity, picked)

    return receive
