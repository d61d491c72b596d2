"""A quick lower bound on the worst side lobe, from a table of each placement's field."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from cdta_gpu.assess import lobe_kernel
from cdta_gpu.assess.array_pattern import ANGLES_DEG, ArrayPattern, grid_place
from cdta_gpu.channel.panel import electrical_tilt_weights
from cdta_gpu.study.design import Design
from cdta_gpu.support.cores import in_parallel
from cdta_gpu.tiling.placements import Placements

_STEP = 0.4
"""The coarse grid's step in the sine of an angle, times the aperture's length in wavelengths."""

_TABLE_ENTRIES = 2**23
_BATCH = 2048

_NULL = 1e-4
"""A tile with so little field towards a beam, against an element's, has no certain phase."""

_SLACK_DB = 1e-6
"""Far more than the rounding that sets the kernel's figures apart from `ArrayPattern`'s."""


class LobeBound:
    """Never above `ArrayPattern.worst_side_lobe_db`, and nearly always equal to it."""

    def __init__(self, pattern: ArrayPattern) -> None:
        self._pattern = pattern

    def work(self, tiles: int) -> int:
        """The multiplications for one tiling, which set the time that it takes."""
        return tiles * self._element_fields.shape[1] * len(self._pattern.beams_deg)

    def of_design(self, design: Design) -> float:
        tiling, factors = np.arange(design.subarrays)[None], self._factors(design)
        return float(self._find(design.layout.selection, tiling, factors, math.inf)[0])

    def of_tilings(
        self,
        placements: Placements,
        tilings: np.ndarray,
        tilt_deg: float,
        enough_db: float = math.inf,
        threads: int | None = 1,
    ) -> np.ndarray:
        """Once a tiling has a lobe above `enough_db`, its further beams are not tried."""
        entries, size = self._element_fields.shape[1], _BATCH
        tilt = electrical_tilt_weights(self._pattern.panel.at_tilt(tilt_deg))
        if len(placements) * entries > _TABLE_ENTRIES:
            size = max(1, _TABLE_ENTRIES // entries // tilings.shape[1])

        def find(first: int) -> np.ndarray:
            batch = tilings[first : first + size]
            used = np.unique(batch[batch >= 0])
            rows = np.where(batch < 0, -1, used.searchsorted(batch))
            return self._find(placements.matrix[used], rows, tilt, enough_db)

        # The first batch compiles the kernel on this thread, where Ctrl-C can reach it.
        first = find(0)
        return np.concatenate([first, *in_parallel(find, range(size, len(tilings), size), threads)])

    def _find(
        self, members: np.ndarray, tilings: np.ndarray, factors: np.ndarray, enough_db: float
    ) -> np.ndarray:
        """`members` is bool (placement, element), and `factors` multiply the equal weights."""
        far, tiles = self._far_field, self._tiles(members, factors)
        directions, places = len(far.elevations) * len(far.azimuths), far.column_step.size
        knots, parts = far.knot_fields.shape[1:3] if len(far.knot_fields) else (1, 1)
        work = lobe_kernel.Scratch(
            np.zeros(far.upwards.shape[1], complex),
            np.empty((len(ANGLES_DEG), knots, parts, far.columns), complex),
            np.empty((len(ANGLES_DEG), knots), bool),
            np.empty(tiles.fields.shape[1:], np.float32),
            np.empty(directions, np.float32),
            np.zeros(directions + 1, np.int64),
            np.zeros(places, bool),
            np.empty(places, np.int64),
        )
        ratios, enough = np.empty(len(tilings)), 10 ** (min(enough_db + 2 * _SLACK_DB, 300) / 10)
        lobe_kernel.find_side_lobes(far, tiles, tilings, enough, work, ratios)
        return 10 * np.log10(np.maximum(ratios, 1e-30)) - _SLACK_DB

    def _factors(self, design: Design) -> np.ndarray:
        factors = design.element_factors(self._pattern.panel.at_tilt(0))
        return np.ones(len(design.layout.aggregation), complex) if factors is None else factors

    def _tiles(self, members: np.ndarray, factors: np.ndarray) -> lobe_kernel.Tiles:
        feeds = sparse.csr_matrix(members, dtype=complex)
        feeds.data = factors[feeds.indices] / np.sqrt(feeds.getnnz(1)).repeat(feeds.getnnz(1))
        towards = (feeds @ self._responses).T
        is_clear = np.abs(towards) > _NULL * np.abs(self._responses).max(axis=0)[:, None]
        table = feeds.astype(np.complex64) @ self._element_fields
        return lobe_kernel.Tiles(
            feeds.indptr,
            feeds.indices,
            feeds.data,
            np.ascontiguousarray(np.exp(-1j * np.angle(towards)) * is_clear),
            np.stack([table.real, table.imag], axis=1),
        )

    @cached_property
    def _responses(self) -> np.ndarray:
        """Without tilt, as (element, beam)."""
        return np.stack([self._pattern.response(*x) for x in self._far_field.beams], axis=1)

    @cached_property
    def _far_field(self) -> lobe_kernel.PatternTables:
        pattern, panel = self._pattern, self._pattern.panel
        knot_fields = pattern.field.transpose(2, 3, 1, 0)[: None if len(pattern.field) > 1 else 0]
        lengths = np.array([panel.rows, panel.columns], float)
        lengths *= panel.spacing_z_wavelengths, panel.spacing_y_wavelengths
        counts = np.maximum(2 * lengths / _STEP, 16)
        counts *= min(1, (_TABLE_ENTRIES / len(pattern.upwards) / counts.prod()) ** 0.5)
        elevations, azimuths = map(_coarse_places, pattern.region, counts)
        return lobe_kernel.PatternTables(
            np.ascontiguousarray(pattern.upwards.T),
            pattern.column_step,
            np.empty((0, 0)) if pattern.common_gain is None else pattern.common_gain,
            np.ascontiguousarray(knot_fields, complex),
            panel.columns,
            np.array([end for part in pattern.region for end in (part.start, part.stop - 1)]),
            elevations,
            azimuths,
            np.array([grid_place(*towards) for towards in pattern.beams_deg]),
        )

    @cached_property
    def _element_fields(self) -> np.ndarray:
        """Without tilt, as (element, component · coarse direction)."""
        pattern, far = self._pattern, self._far_field
        grid = np.ix_(far.elevations, far.azimuths)
        if pattern.common_gain is None:
            own = pattern.between[far.elevations] @ pattern.field @ pattern.between[far.azimuths].T
        else:
            own = np.sqrt(pattern.common_gain[grid])
        column = np.arange(len(pattern.upwards)) % far.columns
        up = pattern.upwards[:, far.elevations, None]
        phases = up * pattern.column_step[grid] ** column[:, None, None]
        return (phases[:, None] * own).reshape(len(column), -1).astype(np.complex64)


def _coarse_places(region: slice, count: float) -> np.ndarray:
    """Places of the fine grid, evenly spaced in sine. The whole half-space would have `count`."""
    sines = np.sin(np.radians(ANGLES_DEG[region]))
    wanted = np.linspace(sines[0], sines[-1], math.ceil(count * (sines[-1] - sines[0]) / 2) + 1)
    return region.start + np.unique(np.abs(sines - wanted[:, None]).argmin(axis=1))
