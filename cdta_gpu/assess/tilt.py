"""Finds the best electrical downtilt, to a whole degree."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from cdta_gpu.assess.fast_score import measure
from cdta_gpu.channel.panel import Panel
from cdta_gpu.config.schema import ComputeSettings
from cdta_gpu.link.scores import Scores
from cdta_gpu.study.scenario_channels import ScenarioChannels
from cdta_gpu.support.cores import in_parallel
from cdta_gpu.tiling.layout import Layout

TILTS_DEG = range(-30, 46)
"""How far a climb may go."""

COARSE_DEG = range(-3, 19, 3)
"""Where to begin if nothing is known."""

_SCANNED_DEG = range(-10, 31)
_SCAN_WORK = 256 * 32**3
"""Drops × streams³ up to which a search's layouts are tried at all of those."""

_REACH_DEG = 2
"""A mean over a few hundred drops is rough, so a climb looks further than the next degree."""


def climb(
    merit: Callable[[int], float],
    first: Iterable[int],
    threads: int | None,
) -> int:
    """The best of `first`, then of its surroundings, until those hold nothing better."""
    merits: dict[int, float] = {}
    untried = list(first)
    home = untried[0] if len(untried) == 1 else 0  # which wins where tilt makes no difference
    while untried:
        merits.update(zip(untried, in_parallel(merit, untried, threads), strict=True))
        level = max(merits.values())
        tied = [tilt for tilt, value in merits.items() if value >= level - 1e-9 * abs(level)]
        best = min(tied, key=lambda tilt: (abs(tilt - home), tilt))
        near = range(best - _REACH_DEG, best + _REACH_DEG + 1)
        untried = [tilt for tilt in near if tilt in TILTS_DEG and tilt not in merits]
    return best


def usual_tilt_deg(panel: Panel) -> int:
    """What the other sectors have until the best is known, which depends little on it."""
    return round(5 - panel.mechanical_downtilt_deg)


def first_tilts(
    scenarios: Sequence[ScenarioChannels], near_deg: int | None = None
) -> Iterable[int]:
    """Where the choice of a search's tilts begins: everywhere, if that is cheap."""
    shapes = [scenario.drops.channels.shape for scenario in scenarios]
    if sum(drops * (users * ports) ** 3 for drops, users, ports, *_ in shapes) <= _SCAN_WORK:
        return sorted({*_SCANNED_DEG, near_deg or 0})
    return COARSE_DEG if near_deg is None else [near_deg]


def best_tilt(
    scenarios: Sequence[ScenarioChannels],
    layout: Layout,
    figure: str,
    first: Iterable[int],
    compute: ComputeSettings,
) -> int:
    """The tilt at which this score is highest, whatever the coverage."""
    return climb(
        lambda tilt: _merit(scenarios, layout, tilt, figure, compute), first, compute.threads
    )


def _merit(
    scenarios: Sequence[ScenarioChannels],
    layout: Layout,
    tilt_deg: int,
    figure: str,
    compute: ComputeSettings,
) -> float:
    """The geometric mean over the scenarios, which needs no common scale."""
    values = []
    for scenario in scenarios:
        power_mw, rate = measure(scenario, layout, tilt_deg, compute.backend)
        scores = Scores.from_streams(scenario.layout_problem(layout)[0], power_mw[None], rate[None])
        values.append(getattr(scores, figure)[0])
    return float(np.prod(values) ** (1 / len(values)))
