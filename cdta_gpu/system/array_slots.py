"""The downlink's slots in array code, for NumPy and JAX.

Each sector has a fixed number of places for layers. A place that stays empty has a row of zeros.
docs/simulation.md gives the method.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cdta_gpu.backends.scaling import AnyArray, abs2, rate_of
from cdta_gpu.system.drop import NetworkLink
from cdta_gpu.system.port_links import Downlink, Schedule, knowledge
from cdta_gpu.system.scheduling import DEPENDENT, LEAST_AVERAGE, TIE, Scheduler


class Library(NamedTuple):
    """An array library, and its loop, which has the arguments of `jax.lax.fori_loop`."""

    xp: Any
    loop: Callable[..., Any]


def _loop(start: int, stop: int, body: Callable[[int, Any], Any], state: Any) -> Any:
    for index in range(start, stop):
        state = body(index, state)
    return state


NUMPY = Library(np, _loop)


class _Users(NamedTuple):
    """Each user's running means of rate and interference, its sum of rates, and the last slots."""

    average: AnyArray
    interference: AnyArray
    total: AnyArray
    schedule: Schedule


class _Choice(NamedTuple):
    """Every sector's greedy choice so far. G is the Gram matrix of its chosen layers.

    Attributes:
        chosen: (sector, place, layer), 1 where the place holds the layer.
        projection: (sector, layer, place), a = G⁻¹g, where g is the layer's column of products
            with the chosen ones.
        inverse_gain: (sector, place), d = diag(G⁻¹). Zero forcing leaves a layer the gain 1/d.
        residual: (sector, layer), r, the layer's power outside the span of the chosen ones.
        merit: (sector, 1), the weighted sum rate. It is infinite once the choice is complete.
    """

    chosen: AnyArray
    projection: AnyArray
    inverse_gain: AnyArray
    residual: AnyArray
    merit: AnyArray


def downlink_rates(
    lib: Library, link: NetworkLink, errors: AnyArray | None, downlink: Downlink
) -> AnyArray:
    """(user,): the mean rates after the warm-up. `errors` is the pool that the sounding takes."""
    return simulate_downlink(lib, link, errors, downlink, 0)[0]


def simulate_downlink(
    lib: Library, link: NetworkLink, errors: AnyArray | None, downlink: Downlink, last_slots: int
) -> tuple[AnyArray, Schedule]:
    """As `downlink_rates`, with the schedule of so many last slots."""
    xp, timing, sounding = lib.xp, downlink.timing, downlink.sounding
    sectors, ports, user_ports, users = downlink.links.shape
    known = knowledge(xp, downlink)
    user_of_layer = xp.repeat(downlink.members, user_ports, axis=1)  # (sector, layer)
    is_other = xp.arange(sectors)[:, None] != downlink.serving  # (sector, user)
    fixed_rows = eigenmode_rows(xp, known.mean) if sounding is None else None

    def slot(index: AnyArray, state: _Users) -> _Users:
        rows = fixed_rows
        if rows is None:
            assert sounding is not None
            assert errors is not None
            error = known.error_size[:, None] * errors[sounding.entries[index]]
            rows = eigenmode_rows(xp, known.mean + error)

        # (sector, layer, port): each row over the amplitude of the noise that its user expects.
        noise = 1 + state.interference + known.leak
        rows = rows / xp.sqrt(noise)[:, None, None]
        offered = rows[downlink.members].reshape(sectors, -1, rows.shape[2])
        offered = offered * (user_of_layer >= 0)[..., None]
        weight = 1 / (state.average[user_of_layer] + LEAST_AVERAGE)

        chosen = _choose(lib, link.scheduler, offered, weight)
        owner = ((chosen @ (user_of_layer[..., None] + 1.0))[..., 0] - 1).astype(int)
        beams = form_beams(xp, link, chosen @ offered, owner >= 0)
        fields = arriving_fields(beams, downlink.links)
        rate = received_rates(xp, link, fields, owner)

        measured = (abs2(fields).sum(axis=(1, 2)) * is_other).sum(axis=0) / user_ports
        share = 1 / xp.minimum(index + 1, timing.averaging)
        latest = zip(
            state.schedule, (owner, chosen.argmax(axis=2) % user_ports, noise), strict=True
        )
        return _Users(
            state.average + share * (rate - state.average),
            state.interference + share * (measured - state.interference),
            state.total + rate * (index >= timing.warm_up),
            Schedule(*(xp.concatenate([old, new[None]])[1:] for old, new in latest)),
        )

    places = min(link.scheduler.max_layers, user_of_layer.shape[1], ports)
    empty = xp.zeros((last_slots, sectors, places), int)
    schedule = Schedule(empty, empty, xp.zeros((last_slots, users)))
    start = _Users(xp.zeros(users), downlink.interference, xp.zeros(users), schedule)
    end = lib.loop(0, timing.slots, slot, start)
    return end.total / (timing.slots - timing.warm_up), end.schedule


def eigenmode_rows(xp: Any, channels: AnyArray) -> AnyArray:
    """(user, mode, port): UᴴH for H (user, user port, port), the strongest eigenmode first."""
    modes = xp.linalg.eigh(channels @ channels.conj().mT)[1][..., ::-1]
    return modes.conj().mT @ channels


def _choose(lib: Library, scheduler: Scheduler, rows: AnyArray, weight: AnyArray) -> AnyArray:
    """Adds layers while that raises the weighted zero-forcing sum rate. Gives `_Choice.chosen`."""
    xp, (sectors, layers, ports) = lib.xp, rows.shape
    places = min(scheduler.max_layers, layers, ports)
    gram = rows @ rows.conj().mT  # (sector, layer, layer)
    energy = xp.diagonal(gram, axis1=1, axis2=2).real

    def add_layer(count: AnyArray, state: _Choice) -> _Choice:
        merit = _merits(xp, scheduler, state, count, energy, weight)
        best = merit.max(axis=1, keepdims=True)
        rises = best > state.merit * (1 + TIE)
        first_best = xp.argmax(merit >= best * (1 - TIE), axis=1, keepdims=True)
        is_new = rises & (xp.arange(layers) == first_best)  # (sector, layer)
        is_place = xp.arange(places) == count

        # The new layer's r, its a (sector, place), and its row of the Gram matrix (sector, layer).
        pivot = xp.where(rises, (is_new * state.residual).sum(axis=1, keepdims=True), 1)
        new_projection = (is_new[..., None] * state.projection).sum(axis=1)
        products = (is_new[..., None] * gram).sum(axis=1)

        # Each layer's coefficient on the part of the new row that lies outside the old span.
        explained = (state.projection @ (state.chosen @ products[..., None]))[..., 0]
        coefficient = (products - explained) / pivot

        # The block inverse of G: a loses coefficient · a_new, and gains the coefficient as its
        # next entry. d grows by |a_new|²/r, and the new place has 1/r.
        change = coefficient[..., None] * (is_place - new_projection)[:, None, :]
        return _Choice(
            chosen=state.chosen + is_place[:, None] * is_new[:, None, :],
            projection=state.projection + change,
            inverse_gain=xp.where(
                is_place, 1 / pivot, state.inverse_gain + abs2(new_projection) / pivot
            ),
            residual=~is_new * (state.residual - abs2(coefficient) * pivot),
            merit=xp.where(rises, best, xp.inf),
        )

    start = _Choice(
        chosen=xp.zeros((sectors, places, layers)),
        projection=xp.zeros((sectors, layers, places), complex),
        inverse_gain=xp.ones((sectors, places)),
        residual=energy,
        merit=xp.zeros((sectors, 1)),
    )
    return lib.loop(0, places, add_layer, start).chosen


def _merits(
    xp: Any,
    scheduler: Scheduler,
    state: _Choice,
    count: AnyArray,
    energy: AnyArray,
    weight: AnyArray,
) -> AnyArray:
    """(sector, layer): the weighted sum rate with that layer added, or 0 if it cannot be."""
    power = 1 / ((count + 1) * scheduler.gap)
    is_usable = state.residual > DEPENDENT * energy
    residual = xp.where(is_usable, state.residual, 1)
    # (sector, layer, place): the rates of the chosen layers, whose d grows by |a|²/r.
    grown = state.inverse_gain[:, None, :] + abs2(state.projection) / residual[..., None]
    others = rate_of(xp, power / grown, scheduler.cap) @ (state.chosen @ weight[..., None])
    own = weight * rate_of(xp, power * residual, scheduler.cap)
    return is_usable * (others[..., 0] + own)


def form_beams(xp: Any, link: NetworkLink, rows: AnyArray, is_sent: AnyArray) -> AnyArray:
    """(sector, place, port): regularised zero-forcing beams of equal power.

    W = Hᴴ (H Hᴴ + L·I)⁻¹ for the L `rows` H (sector, place, port) that a sector sends.
    """
    layers = xp.maximum(is_sent.sum(axis=1), 1)[:, None, None]
    regularised = rows @ rows.conj().mT + layers * xp.eye(rows.shape[1])
    beams = xp.linalg.solve(regularised, rows).conj()
    norms = xp.where(is_sent, abs2(beams).sum(axis=2), 1)[..., None]
    beams = beams * is_sent[..., None] / xp.sqrt(layers * norms)
    if not (link.practical and link.practical.limits_amplifiers):
        return beams
    # All of a sector's beams are scaled until its hottest port has an equal share of the power.
    hottest = abs2(beams).sum(axis=1).max(axis=1) * rows.shape[2]
    return beams / xp.sqrt(xp.where(is_sent.any(axis=1), hottest, 1))[:, None, None]


def arriving_fields(beams: AnyArray, links: AnyArray) -> AnyArray:
    """(sector, place, user port, user): what each user receives of each beam."""
    fields = beams @ links.reshape(*links.shape[:2], -1)
    return fields.reshape(*beams.shape[:2], *links.shape[2:])


def received_rates(xp: Any, link: NetworkLink, fields: AnyArray, owner: AnyArray) -> AnyArray:
    """(user,): with MMSE-IRC receivers. `owner` (sector, place) is each beam's user, or −1.

    A layer that arrives as x has the SINR xᴴ C⁻¹ x, where C holds the noise and all other beams.
    """
    sectors, places, user_ports, users = fields.shape
    owns = owner[..., None] == xp.arange(users)  # (sector, place, user)
    wanted = (fields * owns[:, :, None]).sum(axis=3)  # (sector, place, user port)

    # (user, user port, user port): the beams of all other users.
    foreign = (fields * ~owns[:, :, None]).reshape(sectors * places, user_ports, users).T
    covariance = xp.eye(user_ports) + foreign @ foreign.conj().mT

    # (sector, place, user port, user port): with the same user's other layers added.
    is_sibling = (owner[:, :, None] == owner[:, None, :]) & ~xp.eye(places, dtype=bool)
    siblings = (is_sibling[..., None] * wanted[:, None]).mT
    covariance = covariance[owner] + siblings @ siblings.conj().mT

    filtered = xp.linalg.solve(covariance, wanted[..., None])[..., 0]
    sinr = (wanted.conj() * filtered).sum(axis=2).real
    return (owns * layer_rate(xp, link, sinr)[..., None]).sum(axis=(0, 1))


def layer_rate(xp: Any, link: NetworkLink, sinr: AnyArray) -> AnyArray:
    """data share · min(log₂(1 + SINR / gap), cap)."""
    return link.data_share * rate_of(xp, sinr / link.scheduler.gap, link.scheduler.cap)
