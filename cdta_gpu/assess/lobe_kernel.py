"""Finds side lobes on a coarse grid, and climbs to their peaks on the far field's own grid.

Only peaks that `ArrayPattern` would count too are used. So the result is never above its figure,
and equals that figure unless the coarse grid hides the highest lobe.
"""

from typing import NamedTuple

import numpy as np

from cdta_gpu.assess.array_pattern import MAIN_LOBE_DB, PER_KNOT
from cdta_gpu.support.jit import Kernel, inline, step

_ROUNDING = 1e-9
"""Gains this close, relatively, could be in either order in `ArrayPattern`."""

_MAIN_LOBE = 10 ** (-MAIN_LOBE_DB / 10) * (1 - _ROUNDING)

_COARSE_LOSS = 0.7
"""The share of a lobe's peak gain that the nearest coarse direction is expected to show."""

_MOST_CLIMBS = 12


class PatternTables(NamedTuple):
    """`ArrayPattern`'s arrays, with the elements on the last axis.

    Attributes:
        knot_fields: (elevation knot, azimuth knot, θ | φ, element). Empty with a `common_gain`.
        region: the first and the last elevation index where lobes count, then those of azimuth.
        elevations: the coarse grid's places on the fine grid, as are `azimuths`.
        beams: (beam, elevation | azimuth), places on the fine grid.
    """

    upwards: np.ndarray
    column_step: np.ndarray
    common_gain: np.ndarray
    knot_fields: np.ndarray
    columns: int
    region: np.ndarray
    elevations: np.ndarray
    azimuths: np.ndarray
    beams: np.ndarray


class Tiles(NamedTuple):
    """The placements that a batch of tilings uses.

    Attributes:
        starts: where each placement's `elements` begin, and their `feeds`, which include the tilt.
        phases: (beam, placement): the steering weight, or 0 where rounding would decide it.
        fields: (placement, real | imaginary, component · coarse direction).
    """

    starts: np.ndarray
    elements: np.ndarray
    feeds: np.ndarray
    phases: np.ndarray
    fields: np.ndarray


class Scratch(NamedTuple):
    """Working memory. `in_main_lobe` is all False between uses.

    Attributes:
        columns: (elevation, azimuth knot or 1, θ | φ or 1, column): each column's field.
        is_summed: (elevation, azimuth knot or 1): whether `columns` holds the present beam's.
    """

    weights: np.ndarray
    columns: np.ndarray
    is_summed: np.ndarray
    field: np.ndarray
    coarse: np.ndarray
    peaks: np.ndarray
    in_main_lobe: np.ndarray
    queue: np.ndarray


@step
def _sum_columns(far: PatternTables, work: Scratch, i: int, knot: int) -> None:
    knots = far.knot_fields
    k = min(i // PER_KNOT, len(knots) - 2)
    share = i / PER_KNOT - k
    for part in range(work.columns.shape[2]):
        for column in range(far.columns):
            total = 0j
            for e in range(column, len(work.weights), far.columns):
                field = work.weights[e] * far.upwards[i, e]
                if len(knots):
                    low, high = knots[k, knot, part, e], knots[k + 1, knot, part, e]
                    field *= low + share * (high - low)
                total += field
            work.columns[i, knot, part, column] = total
    work.is_summed[i, knot] = True


@inline
def _gain(far: PatternTables, work: Scratch, i: int, j: int) -> float:
    """Towards one place of the fine grid."""
    turn, columns, is_common = far.column_step[i, j], work.columns, not len(far.knot_fields)
    left = 0 if is_common else min(j // PER_KNOT, len(far.knot_fields) - 2)
    right, share, gain = left + (not is_common), j / PER_KNOT - left, 0.0
    for knot in (left, right):
        if not work.is_summed[i, knot]:
            _sum_columns(far, work, i, knot)
    for part in range(columns.shape[2]):
        field = 0j
        for column in range(far.columns - 1, -1, -1):
            own = columns[i, left, part, column]
            if not is_common:
                own += share * (columns[i, right, part, column] - own)
            field = field * turn + own
        gain += field.real**2 + field.imag**2
    return gain * far.common_gain[i, j] if is_common else gain


@step
def _climb(far: PatternTables, work: Scratch, i: int, j: int) -> tuple[int, int, float, bool]:
    """The peak uphill from (i, j), its gain, and whether rounding decided none of the steps."""
    size, level, is_clear = len(far.upwards), _gain(far, work, i, j), True
    while True:
        best, second, best_i, best_j = level, 0.0, i, j
        for y in range(max(i - 1, 0), min(i + 2, size)):
            for x in range(max(j - 1, 0), min(j + 2, size)):
                gain = 0.0 if y == i and x == j else _gain(far, work, y, x)
                if gain > best:
                    best, second, best_i, best_j = gain, best, y, x
                else:
                    second = max(second, gain)
        is_clear &= second < best * (1 - _ROUNDING)
        if best_i == i and best_j == j:
            return i, j, level, is_clear
        i, j, level = best_i, best_j, best


@step
def _is_joined(far: PatternTables, work: Scratch, main: int, other: int, level: float) -> bool:
    """Whether gains above the level join two places, each given as elevation · size + azimuth."""
    size, seen, queue = len(far.upwards), work.in_main_lobe, work.queue
    queue[0], seen[main], done, count = main, True, 0, 1
    while done < count and not seen[other]:
        i, j = divmod(queue[done], size)
        done += 1
        for y, x in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)):
            is_new = 0 <= y < size and 0 <= x < size and not seen[y * size + x]
            if is_new and _gain(far, work, y, x) > level:
                queue[count], seen[y * size + x] = y * size + x, True
                count += 1
    is_joined = seen[other]
    for n in range(count):
        seen[queue[n]] = False
    return is_joined


@step
def _form_beam(tiles: Tiles, tiling: np.ndarray, beam: int, work: Scratch) -> bool:
    """Fills the weights and the coarse gains. False if a tile has a null towards the beam."""
    real, imaginary, coarse = work.field[0], work.field[1], work.coarse
    work.field.fill(0)
    for tile in tiling:
        if tile < 0:
            continue
        phase = tiles.phases[beam, tile]
        if phase == 0:
            return False
        for n in range(tiles.starts[tile], tiles.starts[tile + 1]):
            work.weights[tiles.elements[n]] = phase * tiles.feeds[n]
        cos, sin = np.float32(phase.real), np.float32(phase.imag)
        own_real, own_imaginary = tiles.fields[tile, 0], tiles.fields[tile, 1]
        for n in range(len(real)):
            real[n] += cos * own_real[n] - sin * own_imaginary[n]
            imaginary[n] += cos * own_imaginary[n] + sin * own_real[n]
    coarse.fill(0)
    work.is_summed.fill(False)
    for first in range(0, len(real), len(coarse)):
        part_real, part_imaginary = real[first:], imaginary[first:]
        for n in range(len(coarse)):
            coarse[n] += part_real[n] * part_real[n] + part_imaginary[n] * part_imaginary[n]
    return True


@step
def _coarse_peaks(columns: int, work: Scratch, least: float) -> int:
    """Lists the coarse grid's local maxima above `least`, and returns their number."""
    gains, count = work.coarse, 0
    for n in range(len(gains)):
        if gains[n] > least:
            across = max(gains[n - (n % columns > 0)], gains[n + ((n + 1) % columns > 0)])
            below, above = n - columns * (n >= columns), n + columns * (n + columns < len(gains))
            work.peaks[count] = n
            count += gains[n] >= max(across, gains[below], gains[above])
    return count


@step
def _side_lobe(far: PatternTables, beam: int, work: Scratch, known: float) -> float:
    """The formed beam's side lobe over its main lobe, or `known` if no higher one is found."""
    size, columns, region = len(far.upwards), len(far.azimuths), far.region
    i, j, peak, is_clear = _climb(far, work, far.beams[beam, 0], far.beams[beam, 1])
    if not is_clear:
        return known
    main, count = i * size + j, _coarse_peaks(columns, work, _COARSE_LOSS * known * peak)
    for _ in range(min(count, _MOST_CLIMBS)):
        start = work.peaks[0]
        for n in work.peaks[:count]:
            start = n if work.coarse[n] > work.coarse[start] else start
        if work.coarse[start] <= _COARSE_LOSS * known * peak:
            break
        work.coarse[start] = 0
        i, j = far.elevations[start // columns], far.azimuths[start % columns]
        i, j, gain, is_clear = _climb(far, work, i, j)
        counts = is_clear and region[0] <= i <= region[1] and region[2] <= j <= region[3]
        level = _MAIN_LOBE * peak
        if (counts and gain > known * peak) and (
            gain <= level or not _is_joined(far, work, main, i * size + j, level)
        ):
            known = gain / peak
    return known


@Kernel
def find_side_lobes(
    far: PatternTables,
    tiles: Tiles,
    tilings: np.ndarray,
    enough: float,
    work: Scratch,
    out: np.ndarray,
) -> None:
    """Each tiling's worst side lobe as a power ratio. One above `enough` ends the search."""
    for row in range(len(tilings)):
        worst = 0.0
        for beam in range(len(far.beams)):
            if worst <= enough and _form_beam(tiles, tilings[row], beam, work):
                worst = _side_lobe(far, beam, work, worst)
        out[row] = worst
