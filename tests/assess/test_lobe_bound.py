"""The quick bound on side lobes, against the report's far field."""

import random

import numpy as np
import pytest

from cdta_gpu import Layout, load_config
from cdta_gpu.assess import lobe_bound
from cdta_gpu.assess.array_pattern import ArrayPattern
from cdta_gpu.assess.details import element_field
from cdta_gpu.assess.lobe_bound import LobeBound
from cdta_gpu.study.candidates import find_candidates
from cdta_gpu.study.design import Design


def random_case(seed):
    """Tiles of mixed sizes in an aperture with a hole, at any spacing, tilt and beam."""
    rng = np.random.default_rng(seed)
    columns, rows = rng.integers(3, 8, 2).tolist()
    mask = ["#" * columns] * (rows - 1) + ["#." + "#" * (columns - 2)]
    azimuth, elevation = rng.uniform(-50, 50), rng.uniform(-20, 5)
    scan = {"azimuth_deg": [azimuth, azimuth + 10], "elevation_deg": [elevation] * 2}
    scan |= {"lobe_elevation_deg": [0, 90]} if seed % 3 == 1 else {}
    array = {"mask": mask, "scan": scan, "spacing_z_wavelengths": rng.uniform(0.5, 1.1)}
    tiles = [{"cells": ["#"]}, "domino", {"cells": ["##", "#."]}]
    config = load_config({"array": array, "tiles": tiles, "search": {"method": "local"}})
    field = element_field(config, True)
    if seed % 4 == 0:  # each element has a pattern of its own
        errors = rng.normal(size=(2, columns * rows, 2, 61, 1)).cumsum(axis=3) / 15
        field = (field * np.exp(errors[0] + 1j * errors[1])).astype(np.complex64)
    candidates = find_candidates(config, [])
    tilings = candidates.space.sample(4, random.Random(seed))
    return ArrayPattern(config.array, field), candidates.placements, tilings, rng.uniform(-10, 25)


def test_the_bound_is_never_above_the_far_fields_figure_and_nearly_always_equal():
    gaps = []
    for seed in range(12):
        pattern, placements, tilings, tilt_deg = random_case(seed)
        levels = LobeBound(pattern).of_tilings(placements, tilings, tilt_deg)
        for tiling, level in zip(tilings, levels, strict=True):
            layout = placements.layout(tiling)
            assert LobeBound(pattern).of_design(Design(layout, tilt_deg)) == pytest.approx(level)
            gaps.append(pattern.worst_side_lobe_db(Design(layout, tilt_deg)) - level)
    assert min(gaps) >= 0
    assert np.mean(np.array(gaps) < 1e-5) > 0.9


def test_small_tables_change_nothing_and_stopping_early_only_lowers_high_levels(monkeypatch):
    pattern, placements, tilings, tilt_deg = random_case(2)
    bound = LobeBound(pattern)
    levels = bound.of_tilings(placements, tilings, tilt_deg)
    for enough_db in [*levels, levels.min() - 10]:
        early = bound.of_tilings(placements, tilings, tilt_deg, enough_db)
        assert (early <= levels).all()
        assert np.array_equal(early[early <= enough_db], levels[levels <= enough_db])
    monkeypatch.setattr(lobe_bound, "_TABLE_ENTRIES", 1)
    assert np.array_equal(bound.of_tilings(placements, tilings, tilt_deg, threads=2), levels)


@pytest.mark.parametrize(
    "grid",
    [[[1, 1, 1, 1], [2, 2, 2, 2]], [[1], [1], [2], [2]], [[1]]],
    ids=["a null towards the beam", "no change with azimuth", "no lobe"],
)
def test_the_bound_holds_where_rounding_decides_the_far_field(grid):
    layout, scan = Layout.from_grid(np.array(grid)), {"azimuth_deg": [30, 30]}
    array = {"columns": layout.columns, "rows": layout.rows}
    config = load_config({"array": array | {"scan": scan | {"elevation_deg": [0, 0]}}})
    isotropic = np.array([1.0, 0.0])[None, :, None, None] * np.ones((61, 61))
    pattern = ArrayPattern(config.array, isotropic)
    level = pattern.worst_side_lobe_db(Design(layout, 0))
    assert LobeBound(pattern).of_design(Design(layout, 0)) <= (-200 if level is None else level)
