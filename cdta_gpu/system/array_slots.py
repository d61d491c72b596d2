"""The slots of one drop in array code, for NumPy and JAX. `numba_slots` explains the updates.

Each sector has `max_layers` places for layers. A place that stays empty has a zero row in `chosen`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cdta_gpu.backends.scaling import AnyArray, abs2, rate_of
from cdta_gpu.system.layers import Layers
from cdta_gpu.system.scheduling import DEPENDENT, LEAST_AVERAGE, TIE, Scheduler, Timing


class Library(NamedTuple):
    """An array library, its loop (as `jax.lax.fori_loop`), and its map over a first axis."""

    xp: Any
    loop: Callable[..., Any]
    vmap: Callable[..., Any]


def _loop(start: int, stop: int, body: Callable[[int, Any], Any], state: Any) -> Any:
    for index in range(start, stop):
        state = body(index, state)
    return state


NUMPY = Library(np, _loop, lambda function: function)
"""The functions of a sector also take leading axes, so NumPy needs no map."""


def user_rates(lib: Library, layers: Layers, scheduler: Scheduler, timing: Timing) -> AnyArray:
    xp, (sectors, offered), users = lib.xp, layers.user.shape, len(layers.serving)
    coupling = layers.coupling[:, :, 0] + 1j * layers.coupling[:, :, 1]
    coupling = coupling.reshape(sectors, offered, -1)
    is_other = xp.arange(sectors)[:, None] != layers.serving
    transmit = lib.vmap(partial(_transmit, lib, scheduler))

    def slot(index: AnyArray, state: tuple[AnyArray, ...]) -> tuple[AnyArray, ...]:
        average, interference, total = state
        scale = 1 / xp.sqrt(1 + interference[layers.user])
        chosen, beams = transmit(layers.gram, scale, 1 / (average[layers.user] + LEAST_AVERAGE))
        fields = (beams.mT @ coupling).reshape(sectors, -1, 2, users)
        owner = (chosen * (layers.user[:, None] + 1)).sum(axis=2) - 1
        rate = _receive(xp, fields, owner[..., None] == xp.arange(users), scheduler)
        measured = (abs2(fields).sum(axis=(1, 2)) * is_other).sum(axis=0) * layers.per_port
        share = 1 / xp.minimum(index + 1, timing.averaging)
        return (
            average + share * (rate - average),
            interference + share * (measured - interference),
            total + rate * (index >= timing.warm_up),
        )

    start = xp.zeros(users), layers.interference, xp.zeros(users)
    return lib.loop(0, timing.slots, slot, start)[2] / (timing.slots - timing.warm_up)


def _transmit(
    lib: Library, scheduler: Scheduler, gram: AnyArray, scale: AnyArray, weight: AnyArray
) -> tuple[AnyArray, AnyArray]:
    """One sector's `chosen` (place, layer), and its beams' coefficients (layer, place)."""
    xp = lib.xp
    gram = gram * scale[..., :, None] * scale[..., None, :]
    chosen = _choose(lib, scheduler, gram, weight)
    count = xp.maximum(chosen.sum(axis=(-2, -1), keepdims=True), 1)
    own = chosen @ gram @ chosen.mT
    inverse = xp.linalg.inv(own + count * xp.eye(own.shape[-1]))
    norms = (inverse.conj() * (own @ inverse)).real.sum(axis=-2, keepdims=True)
    amplitudes = 1 / xp.sqrt(count * xp.where(norms > 0, norms, xp.inf))
    return chosen, scale[..., None] * (chosen.mT @ (inverse * amplitudes))


def _choose(lib: Library, scheduler: Scheduler, gram: AnyArray, weight: AnyArray) -> AnyArray:
    xp, (*sectors, offered) = lib.xp, weight.shape
    places = min(scheduler.max_layers, offered)
    energy = xp.diagonal(gram, axis1=-2, axis2=-1).real

    def add_layer(count: AnyArray, state: tuple[AnyArray, ...]) -> tuple[AnyArray, ...]:
        chosen, a, d, residual, level = state
        power, usable = 1 / ((count + 1) * scheduler.gap), residual > DEPENDENT * energy
        safe = xp.where(usable, residual, 1)
        others = rate_of(xp, power / (d[..., None, :] + abs2(a) / safe[..., None]), scheduler.cap)
        merit = (others @ (chosen @ weight[..., None]))[..., 0]
        merit = usable * (merit + weight * rate_of(xp, power * safe, scheduler.cap))
        best = merit.max(axis=-1, keepdims=True)
        rises = best > level * (1 + TIE)
        first = xp.argmax(merit >= best * (1 - TIE), axis=-1, keepdims=True)
        new, place = rises & (xp.arange(offered) == first), xp.arange(places) == count

        pivot = (new * residual).sum(axis=-1, keepdims=True) + ~rises
        row, a_new = ((new[..., None] * x).sum(axis=-2) for x in (gram, a))
        rest = (row - (a @ (chosen @ row[..., None]))[..., 0]) / pivot
        return (
            chosen + place[:, None] * new[..., None, :],
            a - rest[..., None] * (a_new - place)[..., None, :],
            xp.where(place, 1 / pivot, d + abs2(a_new) / pivot),
            ~new * (residual - abs2(rest) * pivot),
            xp.where(rises, best, xp.inf),
        )

    chosen = xp.zeros((*sectors, places, offered))
    start = chosen, 0j * chosen.mT, xp.ones((*sectors, places)), energy, xp.zeros((*sectors, 1))
    return lib.loop(0, places, add_layer, start)[0]


def _receive(xp: Any, fields: AnyArray, owns: AnyArray, scheduler: Scheduler) -> AnyArray:
    """MMSE-IRC rates (user,), from (sector, place, rx port, user) and (sector, place, user)."""

    def covariance(first: AnyArray, second: AnyArray) -> tuple[AnyArray, ...]:
        return abs2(first), abs2(second), first * second.conj()

    x = [(fields[:, :, port] * owns).sum(axis=2) for port in (0, 1)]
    arriving = covariance(fields[:, :, 0], fields[:, :, 1])
    first, second, cross = (
        (owns * total.sum(axis=(0, 1))).sum(axis=2) - own
        for total, own in zip(arriving, covariance(*x), strict=True)
    )
    first, rest = 1 + first, abs2(x[1] - cross.conj() * x[0] / (1 + first))
    sinr = abs2(x[0]) / first + rest / xp.maximum(1 + second - abs2(cross) / first, 1)
    return (owns * rate_of(xp, sinr / scheduler.gap, scheduler.cap)[..., None]).sum(axis=(0, 1))
