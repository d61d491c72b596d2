"""Finds the best electrical downtilt, to a whole degree."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from cdta_gpu.assess.gauge import measure
from cdta_gpu.config.schema import ComputeSettings
from cdta_gpu.link.scores import Scores
from cdta_gpu.study.cases import Case
from cdta_gpu.support.cores import in_parallel
from cdta_gpu.tiling.layout import Layout

TILTS_DEG = range(-30, 46)
"""All that may be chosen."""

COARSE_DEG = range(-3, 19, 3)
"""Where to begin if nothing is known."""

_SCANNED_DEG = range(-10, 31)
_SCAN_WORK = 256 * 32**3
"""Drops × streams³ up to which a search's layouts are tried at all of those."""

_REACH_DEG = 2
"""A mean over a few hundred drops is rough, so a climb looks further than the next degree."""

_NETWORK_TILTS_DEG = range(-10, 26)

_USUAL_NETWORK_DEG = 10
"""The total downtilt at which users are attached while a network's own is being chosen."""


def climb(
    merit: Callable[[int], float],
    first: Iterable[int],
    threads: int | None,
    allowed: range = TILTS_DEG,
) -> int:
    """The best of `first`, then of its surroundings, until those hold nothing better."""
    merits: dict[int, float] = {}
    untried = [tilt for tilt in first if tilt in allowed] or [0]
    home = untried[0] if len(untried) == 1 else 0  # which wins where tilt makes no difference
    while untried:
        merits.update(zip(untried, in_parallel(merit, untried, threads), strict=True))
        level = max(merits.values())
        tied = [tilt for tilt, value in merits.items() if value >= level - 1e-9 * abs(level)]
        best = min(tied, key=lambda tilt: (abs(tilt - home), tilt))
        near = range(best - _REACH_DEG, best + _REACH_DEG + 1)
        untried = [tilt for tilt in near if tilt in allowed and tilt not in merits]
    return best


def first_tilts(cases: Sequence[Case], near_deg: int | None = None) -> Iterable[int]:
    """Where the choice of a search's tilts begins: everywhere, if that is cheap."""
    shapes = [case.drops.channels.shape for case in cases]
    if sum(drops * (users * ports) ** 3 for drops, users, ports, *_ in shapes) <= _SCAN_WORK:
        return sorted({*_SCANNED_DEG, near_deg or 0})
    return COARSE_DEG if near_deg is None else [near_deg]


def best_tilt(
    cases: Sequence[Case],
    layout: Layout,
    figure: str,
    first: Iterable[int],
    compute: ComputeSettings,
) -> int:
    """The tilt at which this score is highest, whatever the coverage."""
    return climb(lambda tilt: _merit(cases, layout, tilt, figure, compute), first, compute.threads)


def attach_users(case: Case, drops: int, threads: int | None) -> Case:
    """A case of several sites, on its first drops at a usual tilt, for `best_network_tilt`."""
    assert case.model is not None
    array = case.array.at_tilt(round(_USUAL_NETWORK_DEG - case.array.mechanical_downtilt_deg))
    model = replace(case.model, panel=array)
    channels = model.draw_first(min(drops, model.scenario.drops), threads)
    return replace(case, array=array, model=model, drops=channels)


def best_network_tilt(
    cases: Sequence[Case],
    layout: Layout,
    figure: str,
    first: Iterable[int],
    compute: ComputeSettings,
) -> tuple[int, list[Case]]:
    """The best tilt for every sector to take together, and the cases with the others at it.

    Each user stays with the sector that it is attached to.
    """
    networks = {
        case: case.model.interference_dbm(len(case.drops.channels), _NETWORK_TILTS_DEG)
        for case in cases
        if case.model and case.model.scenario.sites > 1
    }

    def at(case: Case, tilt: int) -> Case:
        if case not in networks:
            return case
        level = networks[case][_NETWORK_TILTS_DEG.index(tilt)]
        return replace(case, drops=replace(case.drops, interference_dbm=level))

    def merit(tilt: int) -> float:
        return _merit([at(case, tilt) for case in cases], layout, tilt, figure, compute)

    best = climb(merit, first, compute.threads, _NETWORK_TILTS_DEG if networks else TILTS_DEG)
    return best, [at(case, best) for case in cases]


def _merit(
    cases: Sequence[Case], layout: Layout, tilt_deg: int, figure: str, compute: ComputeSettings
) -> float:
    """The geometric mean over the scenarios, which needs no common scale."""
    values = []
    for case in cases:
        power_mw, rate = measure(case, layout, tilt_deg, compute.backend)
        scores = Scores.from_streams(case.layout_problem(layout)[0], power_mw[None], rate[None])
        values.append(getattr(scores, figure)[0])
    return float(np.prod(values) ** (1 / len(values)))
