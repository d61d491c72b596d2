"""What every user receives of every beam, and its rate with MMSE-IRC. Lanes are users."""

import math
from typing import NamedTuple

import numpy as np

from cdta_gpu.backends.cpu.memory import address_at, aligned
from cdta_gpu.backends.cpu.simd import ENTRY_BYTES, LANES, LINE_BYTES, add_product, prefetch, spread
from cdta_gpu.support.jit import inline, step
from cdta_gpu.system.cpu.sector import BEAMS_AT_ONCE
from cdta_gpu.system.cpu.vectors import (
    abs2,
    blocks_of,
    everywhere,
    fused,
    get,
    get_lane,
    get_real,
    put,
    put_lane,
    put_real,
    vectors,
    zero,
)
from cdta_gpu.system.scheduling import Scheduler


class Receivers(NamedTuple):
    """The users in one slot.

    Attributes:
        links: vectors (sector, block, port × user port). User ports are padded to an even number.
        is_other: (sector, user), 1 if the sector does not serve the user, and else 0.
        covariance: vectors (block, user port × user port): the lower triangle of the covariance of
            all beams but the user's own.
        interference: (user,), the power from other sectors, summed over the user's ports.
        wanted: complex (user, its layer, user port), the channels of the layers sent to it.
        layers: (user,), how many those are.
        fields: vectors (place, user port), of one sector at the block at hand.
        matrix: complex (user port + 1, user port), in which a SINR is worked out.
    """

    links: np.ndarray
    is_other: np.ndarray
    covariance: np.ndarray
    interference: np.ndarray
    wanted: np.ndarray
    layers: np.ndarray
    fields: np.ndarray
    matrix: np.ndarray

    @classmethod
    def for_links(cls, shape: tuple[int, ...], serving: np.ndarray, places: int) -> "Receivers":
        """`shape` is (sector, port, user port, user). `pack_links` must then fill `links`."""
        sectors, ports, user_ports, users = shape
        blocks, padded_ports = blocks_of(users), user_ports + user_ports % 2
        links = vectors(sectors * blocks, ports * padded_ports, zeroed=padded_ports > user_ports)
        is_other = aligned(sectors, blocks * LANES)
        is_other[:, :users] = np.arange(sectors)[:, None] != serving
        return cls(
            links.reshape(sectors, blocks, *links.shape[1:]),
            is_other,
            vectors(blocks, user_ports**2),
            aligned(blocks * LANES),
            np.zeros((users, places, user_ports), complex),
            np.zeros(users, np.int64),
            vectors(places + BEAMS_AT_ONCE, padded_ports),
            np.zeros((user_ports + 1, user_ports), complex),
        )


@step
def pack_links(receivers: Receivers, links: np.ndarray) -> None:
    sectors, ports, user_ports, users = links.shape
    padded_ports = receivers.fields.shape[1]
    for sector in range(sectors):
        packed = receivers.links[sector]
        for port in range(ports):
            for rx in range(user_ports):
                line = links[sector, port, rx]
                for block in range(len(packed)):
                    for lane in range(LANES):
                        user = np.uint64(block * LANES + lane)
                        value = line[user] if user < users else 0j
                        put_lane(packed, block, port * padded_ports + rx, lane, value)


@step
def hear_sector(receivers: Receivers, sector: int, beams: np.ndarray, owners: np.ndarray) -> None:
    """Adds a sector's beams, which are sent to the users `owners`, to what every user receives."""
    links, fields, user_ports = receivers.links[sector], receivers.fields, receivers.wanted.shape[2]
    for block in range(len(links)):
        for first_beam in range(0, len(owners), BEAMS_AT_ONCE):
            for first_rx in range(0, user_ports, 2):
                _find_fields(links, block, beams, first_beam, first_rx, fields)

        for beam, user in enumerate(owners):
            if user // LANES == block:
                for rx in range(user_ports):
                    own = get_lane(fields, beam, rx, user % LANES)
                    receivers.wanted[user, receivers.layers[user], rx] = own
                    put_lane(fields, beam, rx, user % LANES, 0j)
                receivers.layers[user] += 1

        power = spread(0.0)
        for i in range(user_ports):
            for j in range(i + 1):
                total = zero()
                for beam in range(len(owners)):
                    total = add_product(total, 1.0, get(fields, beam, i), get(fields, beam, j))
                old = get(receivers.covariance, block, i * user_ports + j)
                new = old[0] + total[0], old[1] + total[1]
                put(receivers.covariance, block, i * user_ports + j, new)
            power = power + total[0]  # the last one lies on the diagonal
        is_other = get_real(receivers.is_other[sector], block)
        heard = fused(power, is_other, get_real(receivers.interference, block))
        put_real(receivers.interference, block, heard)


@inline
def _find_fields(
    links: np.ndarray, block: int, beams: np.ndarray, beam: int, rx: int, fields: np.ndarray
) -> None:
    """Of four beams at two user ports, which fills the registers. `beams` are conjugates.

    The links do not fit in the processor's cache, so the next block's are fetched meanwhile.
    """
    padded_ports, next_block = fields.shape[1], address_at(links, block + 1)
    first = second = third = fourth = zero() + zero()
    for port in range(links.shape[1] // padded_ports):
        entry, at, lane = port * padded_ports + rx, port // LANES, port % LANES
        pair = get(links, block, entry) + get(links, block, entry + 1)  # one tuple of both
        for offset in range(0, 2 * ENTRY_BYTES, LINE_BYTES):
            prefetch(next_block + entry * ENTRY_BYTES + offset)
        first = add_product(first, 1.0, pair, everywhere(get_lane(beams, beam, at, lane)))
        second = add_product(second, 1.0, pair, everywhere(get_lane(beams, beam + 1, at, lane)))
        third = add_product(third, 1.0, pair, everywhere(get_lane(beams, beam + 2, at, lane)))
        fourth = add_product(fourth, 1.0, pair, everywhere(get_lane(beams, beam + 3, at, lane)))
    put(fields, beam, rx, first)
    put(fields, beam + 1, rx, second)
    put(fields, beam + 2, rx, third)
    put(fields, beam + 3, rx, fourth)


@step
def received_rate(receivers: Receivers, user: int, scheduler: Scheduler) -> float:
    """The sum over the user's layers, before the data share."""
    rate = 0.0
    for layer in range(receivers.layers[user]):
        sinr = _sinr(receivers, user, layer)
        rate += min(math.log1p(sinr / scheduler.gap) / math.log(2), scheduler.cap)
    return rate


@inline
def _sinr(receivers: Receivers, user: int, layer: int) -> float:
    """xᴴ C⁻¹ x, where C holds the noise and every other beam, by elimination in [C; xᴴ]."""
    matrix, wanted, size = receivers.matrix, receivers.wanted[user], receivers.wanted.shape[2]
    for i in range(size):
        for j in range(i + 1):
            total = get_lane(receivers.covariance, user // LANES, i * size + j, user % LANES)
            for other in range(receivers.layers[user]):
                if other != layer:
                    total += wanted[other, i] * wanted[other, j].conjugate()
            matrix[i, j] = total + (i == j)
        matrix[size, i] = wanted[layer, i].conjugate()
    sinr = 0.0
    for k in range(size):
        inverse = 1 / max(matrix[k, k].real, 1)  # the noise alone leaves 1, whatever the rounding
        sinr += abs2(matrix[size, k]) * inverse
        for i in range(k + 1, size + 1):
            for j in range(k + 1, min(i + 1, size)):
                matrix[i, j] -= matrix[i, k] * matrix[j, k].conjugate() * inverse
    return sinr
