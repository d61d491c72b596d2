"""`plane_waves.sum_waves` in one kernel. Lanes are the pairs of user port and tx polarisation.

Elements lie in mirror images about the panel's centre, where a ray's phase factors are cos ± j sin.
So the sums of a ray's gain times the four real products of a column's and a row's cosine and sine
give four elements, with half the multiplications of the complex sums.
"""

from typing import NamedTuple

import numpy as np

from cdta_gpu.backends.cpu import simd
from cdta_gpu.backends.cpu.simd import LANES, Complex, Real, scale, spread
from cdta_gpu.channel.plane_waves import Waves
from cdta_gpu.support.jit import Kernel, inline
from cdta_gpu.system.cpu.vectors import (
    blocks_of,
    fused,
    get,
    get_lane,
    put,
    put_lane,
    vectors,
    zero,
)


class _Work(NamedTuple):
    """For one link.

    Attributes:
        gains: vectors (block, ray).
        rows: complex (offset from the centre, ray), cos + j sin. Offsets are taken two at a time.
        columns: likewise.
        sums: vectors (one of two row offsets, product).
    """

    gains: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    sums: np.ndarray


def sum_waves(waves: Waves, rows: int, columns: int) -> np.ndarray:
    links, user_polarisations, polarisations, rays = waves.gains.shape
    ports = user_polarisations * (2 if waves.second_pair.shape[1] else 1)
    channels = np.empty((links, ports * polarisations, rows, columns), np.complex64)
    work = _Work(
        vectors(blocks_of(ports * polarisations), rays),
        np.zeros(((rows + 3) // 4 * 2, rays), complex),
        np.zeros(((columns + 1) // 2, rays), complex),
        vectors(2, 4),
    )
    gains = waves.gains.reshape(links, -1, rays)
    _sum(
        Waves(*(np.ascontiguousarray(x, np.complex64) for x in (gains, *waves[1:]))), work, channels
    )
    return channels.reshape(links, ports, polarisations, -1)


def _sum_links(waves: Waves, work: _Work, channels: np.ndarray) -> None:
    first_pair, (rows, columns) = waves.gains.shape[1], channels.shape[2:]
    for link in range(len(channels)):
        for output in range(channels.shape[1]):
            gains, (block, lane) = waves.gains[link, output % first_pair], divmod(output, LANES)
            for ray in range(len(gains)):
                gain = np.complex128(gains[ray])
                if output >= first_pair:
                    gain *= waves.second_pair[link, ray]
                put_lane(work.gains, block, ray, lane, gain)
        _fill_line(work.rows, waves.half_row[link], rows)
        _fill_line(work.columns, waves.half_column[link], columns)

        for block in range(len(work.gains)):
            for column in range(len(work.columns)):
                for row in range(0, len(work.rows), 2):
                    _sum_products(work, block, column, row)
                    for n in range(min(2, (rows + 1) // 2 - row)):
                        _write_elements(work.sums, n, block, column, row + n, channels[link])


@inline
def _fill_line(line: np.ndarray, half_step: np.ndarray, count: int) -> None:
    for ray in range(len(half_step)):
        line[0, ray] = 1 if count % 2 else half_step[ray]
    for offset in range(1, len(line)):
        previous, own = line[offset - 1], line[offset]
        for ray in range(len(half_step)):
            half = np.complex128(half_step[ray])
            own[ray] = previous[ray] * (half * half)


@inline
def _sum_products(work: _Work, block: int, column: int, row: int) -> None:
    """For two row offsets: cos·cos, cos·sin, sin·cos and sin·sin, the column's first."""
    across, first_row, second_row = work.columns[column], work.rows[row], work.rows[row + 1]
    first = second = zero(), zero(), zero(), zero()
    for ray in range(len(across)):
        gain = get(work.gains, block, ray)
        cosine, sine = scale(gain, spread(across[ray].real)), scale(gain, spread(across[ray].imag))
        first = _add_products(first, cosine, sine, first_row[ray])
        second = _add_products(second, cosine, sine, second_row[ray])
    put(work.sums, 0, 0, first[0] + first[1] + first[2] + first[3])  # one tuple of all four
    put(work.sums, 1, 0, second[0] + second[1] + second[2] + second[3])


@inline
def _add_products(
    sums: tuple[Complex, ...], cosine: Complex, sine: Complex, up: complex
) -> tuple[Complex, Complex, Complex, Complex]:
    up_cosine, up_sine = spread(up.real), spread(up.imag)
    return (
        _add_scaled(sums[0], cosine, up_cosine),
        _add_scaled(sums[1], cosine, up_sine),
        _add_scaled(sums[2], sine, up_cosine),
        _add_scaled(sums[3], sine, up_sine),
    )


@inline
def _add_scaled(total: Complex, value: Complex, factor: Real) -> Complex:
    return fused(value[0], factor, total[0]), fused(value[1], factor, total[1])


@inline
def _write_elements(
    sums: np.ndarray, n: int, block: int, column: int, row: int, channels: np.ndarray
) -> None:
    """The four elements at these offsets, on either side of the centre."""
    outputs, rows, columns = channels.shape
    top, right = np.uint64(rows // 2 + row), np.uint64(columns // 2 + column)
    bottom, left = np.uint64((rows - 1) // 2 - row), np.uint64((columns - 1) // 2 - column)
    for lane in range(min(LANES, outputs - block * LANES)):
        both_cosines, both_sines = get_lane(sums, n, 0, lane), get_lane(sums, n, 3, lane)
        up, across = _times_j(get_lane(sums, n, 1, lane)), _times_j(get_lane(sums, n, 2, lane))
        own = channels[np.uint64(block * LANES + lane)]
        own[top, right] = both_cosines - both_sines + (up + across)
        own[bottom, left] = both_cosines - both_sines - (up + across)
        own[top, left] = both_cosines + both_sines + (up - across)
        own[bottom, right] = both_cosines + both_sines - (up - across)


@inline
def _times_j(value: complex) -> complex:
    return complex(-value.imag, value.real)


_sum = Kernel(_sum_links, uses=(simd,))
