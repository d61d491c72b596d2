"""One sector in one slot: which layers it sends, and their beams.

Adding a layer to the chosen ones needs only their Gram matrix G. For every candidate c the kernel
keeps a = G⁻¹ g and the residual power r = G_cc − gᴴ a, where g is c's column of the Gram matrix.
With c added, d = diag(G⁻¹) grows by |a|²/r, and c's own d is 1/r.
"""

import math
from typing import NamedTuple

import numpy as np

from cdta_gpu.backends.cpu.lanes import lane_sum, lanes_below, where
from cdta_gpu.backends.cpu.memory import aligned
from cdta_gpu.backends.cpu.simd import (
    LANES,
    add_product,
    add_square,
    larger,
    scale,
    smaller,
    spread,
)
from cdta_gpu.support.jit import inline, step
from cdta_gpu.system.cpu.eigenmodes import Modes
from cdta_gpu.system.cpu.vectors import (
    abs2,
    blocks_of,
    everywhere,
    fused,
    get,
    get_lane,
    get_real,
    log1p,
    minus_multiple,
    put,
    put_lane,
    put_real,
    vectors,
    zero,
)
from cdta_gpu.system.scheduling import DEPENDENT, LEAST_AVERAGE, TIE, Scheduler

BEAMS_AT_ONCE = 4


class Sector(NamedTuple):
    """Working memory. Lanes are the offered layers, except in `beams`, where they are ports.

    Attributes:
        rows: vectors (block, port), each over the amplitude of the noise that its user expects.
        weight: (layer,), as are `energy`, `residual` (r) and `merit`.
        projection: vectors (block, place), a.
        products: vectors (block, place), each chosen layer's row of the Gram matrix.
        chosen: (place,), the chosen layers, and `inverse_gain` their d.
        matrix: complex (place, place), in which the beams' equations are solved.
        beams: vectors (place, block), the beams' complex conjugates.
        port_power: (port,).
    """

    rows: np.ndarray
    weight: np.ndarray
    energy: np.ndarray
    residual: np.ndarray
    merit: np.ndarray
    projection: np.ndarray
    products: np.ndarray
    chosen: np.ndarray
    inverse_gain: np.ndarray
    matrix: np.ndarray
    beams: np.ndarray
    port_power: np.ndarray

    @classmethod
    def for_size(cls, layers: int, places: int, ports: int) -> "Sector":
        blocks = blocks_of(layers)
        weight, energy, residual, merit = aligned(4, blocks * LANES)
        return cls(
            vectors(blocks, ports),
            weight,
            energy,
            residual,
            merit,
            vectors(blocks, places),
            vectors(blocks, places),
            np.zeros(places, np.int64),
            np.zeros(places),
            np.zeros((places, places), complex),
            vectors(places + BEAMS_AT_ONCE, blocks_of(ports)),
            aligned(blocks_of(ports) * LANES),
        )


@step
def offer_layers(
    work: Sector, modes: Modes, members: np.ndarray, noise: np.ndarray, average: np.ndarray
) -> int:
    """Each member offers its eigenmodes, the strongest first. Returns the number of blocks."""
    user_ports, ports = modes.estimate.shape[:2]
    layers = 0
    for user in members:
        if user < 0:
            break
        block, lane = divmod(user, LANES)
        factor = 1 / math.sqrt(noise[user])
        for mode in range(user_ports):
            layer = layers + _stronger_modes(modes.power[block, :, 0, lane], mode)
            work.weight[layer] = 1 / (average[user] + LEAST_AVERAGE)
            own_block, own_lane = divmod(layer, LANES)
            for port in range(ports):
                value = get_lane(modes.rows, block, mode * ports + port, lane)
                put_lane(work.rows, own_block, port, own_lane, value)
            work.merit[layer] = factor
        layers += user_ports

    blocks = -(-layers // LANES)
    work.merit[layers : blocks * LANES] = 0  # which clears the unused lanes' rows
    for block in range(blocks):
        factors, energy = get_real(work.merit, block), spread(0.0)
        for port in range(ports):
            row = scale(get(work.rows, block, port), factors)
            put(work.rows, block, port, row)
            energy = add_square(energy, 1.0, row)
        put_real(work.energy, block, energy)
        put_real(work.residual, block, energy)
    return blocks


@inline
def _stronger_modes(powers: np.ndarray, mode: int) -> int:
    count = 0
    for other in range(len(powers)):
        count += powers[other] > powers[mode] or (powers[other] == powers[mode] and other < mode)
    return count


@step
def choose_layers(work: Sector, blocks: int, scheduler: Scheduler) -> int:
    """Adds layers to `work.chosen` while the weighted sum rate rises. Returns how many."""
    level = 0.0
    for count in range(len(work.chosen)):
        best = _find_merits(work, blocks, count, scheduler)
        if best <= level * (1 + TIE):
            return count
        level, new = best, 0
        while work.merit[new] < best * (1 - TIE):
            new += 1
        _add_layer(work, blocks, count, new)
    return len(work.chosen)


@inline
def _find_merits(work: Sector, blocks: int, count: int, scheduler: Scheduler) -> float:
    """The weighted sum rate with each layer added, in `work.merit`. Returns the highest."""
    power = spread(1 / ((count + 1) * scheduler.gap))
    cap = spread(scheduler.cap * math.log(2))
    for block in range(blocks):
        residual = get_real(work.residual, block)
        is_usable = lanes_below(get_real(work.energy, block) * spread(DEPENDENT), residual)
        residual = where(is_usable, residual, spread(1.0))
        merit = get_real(work.weight, block) * smaller(log1p(power * residual), cap)
        for n in range(count):
            # The SINR of a chosen layer falls to power / (d + |a|²/r).
            grown = residual * spread(work.inverse_gain[n])
            sinr = power * residual / add_square(grown, 1.0, get(work.projection, block, n))
            merit = fused(spread(work.weight[work.chosen[n]]), smaller(log1p(sinr), cap), merit)
        put_real(work.merit, block, where(is_usable, merit, spread(0.0)))
    best = 0.0
    for layer in range(blocks * LANES):
        best = max(best, work.merit[layer])
    return best


@inline
def _add_layer(work: Sector, blocks: int, count: int, new: int) -> None:
    """Updates d, a and r by the block inverse of G."""
    own_block, own_lane = divmod(new, LANES)
    for block in range(blocks):
        total = zero()
        for port in range(work.rows.shape[1]):
            own = everywhere(get_lane(work.rows, own_block, port, own_lane))
            total = add_product(total, 1.0, own, get(work.rows, block, port))
        put(work.products, block, count, total)

    pivot, work.chosen[count] = work.residual[new], new
    products, own_projection = work.matrix[count], work.matrix[:, count]
    for n in range(count):
        block, lane = divmod(work.chosen[n], LANES)
        products[n] = get_lane(work.products, block, count, lane)
        own_projection[n] = get_lane(work.projection, own_block, n, own_lane)
        work.inverse_gain[n] += abs2(own_projection[n]) / pivot
    work.inverse_gain[count], products[count] = 1 / pivot, work.energy[new]

    for block in range(blocks):
        # The product with the part of the new row that lies outside the others' span.
        outside = get(work.products, block, count)
        for n in range(count):
            outside = minus_multiple(outside, get(work.projection, block, n), products[n])
        coefficient = scale(outside, spread(1 / pivot))
        for n in range(count):
            old = get(work.projection, block, n)
            put(work.projection, block, n, minus_multiple(old, coefficient, own_projection[n]))
        put(work.projection, block, count, coefficient)
        residual = add_square(get_real(work.residual, block), -pivot, coefficient)
        put_real(work.residual, block, larger(residual, spread(0.0)))
    work.residual[new] = 0


@step
def form_beams(work: Sector, count: int, limits_amplifiers: bool) -> None:
    """Regularised zero forcing: conj(W) = (G + count·I)⁻¹ H, and then each beam gets its power.

    The lower triangle of `work.matrix` holds G, from the choice of the layers.
    """
    beams, ports, blocks = work.beams, work.rows.shape[1], work.beams.shape[1]
    for n in range(count):
        work.matrix[n, n] += count
        block, lane = divmod(work.chosen[n], LANES)
        for port in range(ports):
            put_lane(beams, n, port // LANES, port % LANES, get_lane(work.rows, block, port, lane))
    _solve(work.matrix, beams, count)

    work.port_power[:] = 0
    for n in range(count):
        norm = spread(0.0)
        for block in range(blocks):
            norm = add_square(norm, 1.0, get(beams, n, block))
        amplitude = spread(1 / math.sqrt(count * lane_sum(norm)))
        for block in range(blocks):
            beam = scale(get(beams, n, block), amplitude)
            put(beams, n, block, beam)
            put_real(
                work.port_power, block, add_square(get_real(work.port_power, block), 1.0, beam)
            )
    if limits_amplifiers:
        hottest = 0.0
        for power in work.port_power:
            hottest = max(hottest, power)
        for n in range(count):
            for block in range(blocks):
                beam = scale(get(beams, n, block), spread(1 / math.sqrt(hottest * ports)))
                put(beams, n, block, beam)


@inline
def _solve(matrix: np.ndarray, right: np.ndarray, count: int) -> None:
    """In place, by L·D·Lᴴ. A positive definite matrix needs no pivoting."""
    for k in range(count):
        inverse = 1 / matrix[k, k].real
        for i in range(k + 1, count):
            factor = matrix[i, k] * inverse
            for j in range(k + 1, i + 1):
                matrix[i, j] -= factor * matrix[j, k].conjugate()
            for block in range(right.shape[1]):
                reduced = minus_multiple(get(right, i, block), get(right, k, block), factor)
                put(right, i, block, reduced)
    for k in range(count - 1, -1, -1):
        for block in range(right.shape[1]):
            total = get(right, k, block)
            for i in range(k + 1, count):
                total = minus_multiple(total, get(right, i, block), matrix[i, k].conjugate())
            put(right, k, block, scale(total, spread(1 / matrix[k, k].real)))
