"""A finished run, as read from its folder."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cdta_gpu.config.schema import Config
from cdta_gpu.results import folder as files
from cdta_gpu.results.records import ScoredLayout, StressRow, Validation, scored_from_json
from cdta_gpu.results.scores_file import read_scores
from cdta_gpu.results.stored_files import damaged, is_sweep_point
from cdta_gpu.results.summary import SIMULATION_DIGEST
from cdta_gpu.results.system_records import Recommendation, Simulation
from cdta_gpu.study.candidates import tiling_space
from cdta_gpu.support.errors import InputError, NoTilingError
from cdta_gpu.tiling.layout import Layout

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class RunResult:
    """What a search found.

    Attributes:
        folder: where it is stored. A run without `out` has a temporary one, which lasts as long as
            this object.
        tilings: the size of the space, or None if it is too large to count.
        evaluated: how many tilings were scored.
        above_baseline: how many of those beat the baseline, whatever their coverage.
        best: the winner, or None if no tiling meets coverage.
        leaders: the top K that meet coverage, the winner first.
        validation: the winner on other drops, or None if its gain is in-sample only.
        summary: all of `summary.json`.
        stress: the winner against the baseline under other links; empty if that was not measured.
        system: the leaders and the regular layouts in a whole network, if that was simulated.
    """

    folder: Path
    tilings: int | None
    evaluated: int
    above_baseline: int | None
    backend: str
    best: ScoredLayout | None
    baseline: ScoredLayout | None
    leaders: tuple[ScoredLayout, ...] = field(repr=False)
    validation: Validation | None = field(repr=False)
    config: Config = field(repr=False)
    summary: dict[str, Any] = field(repr=False)
    stress: tuple[StressRow, ...] = field(default=(), repr=False)
    system: Simulation | None = field(default=None, repr=False)

    @property
    def recommendation(self) -> Recommendation | None:
        """The layout and tilt to build, by the simulation of a whole network."""
        return self.system.recommendation if self.system else None

    @property
    def search_tilt_deg(self) -> float:
        """The electrical downtilt of the rows of `scores()`. Under `auto` a leader has its own."""
        return _search_tilt_deg(self.summary, self.config)

    def scores(self) -> dict[str, np.ndarray]:
        """The columns of `scores.parquet`, with one row for each tiling scored."""
        if self.config.search.keep != "all":
            raise InputError("This run kept only its leaders. Run it with search.keep=all.")
        return read_scores(self.folder / files.SCORES)

    def weights(self, scenario: int = 0) -> np.ndarray:
        """The winner's precoders, complex (drop, beam, tx polarisation, sub-array)."""
        if self.best is None:
            raise InputError("No tiling met coverage, so there are no weights. Lower coverage_dbm.")
        if not 0 <= scenario < (count := len(self.best.scenarios)):
            raise InputError(f"This run's scenarios are numbered 0 to {count - 1}.")
        name = f"weights_{scenario + 1}" if scenario else "weights"
        return files.read_arrays(self.folder / files.WEIGHTS)[name]

    def layout(self, index: int) -> Layout:
        """The layout of any row of `scores()`."""
        if not 0 <= index < self.evaluated:
            raise InputError(f"There is no tiling {index}. Use 0 to {self.evaluated - 1}.")
        array = self.config.array
        if self.config.search.method != "exhaustive":
            labels = self.scores()["aggregation"][index]
            return Layout(array.columns, array.rows, tuple(labels.tolist()))
        space = tiling_space(self.config, self.summary["least_subarrays"])
        return space.layout(space.at([index])[0])

    def figures(self) -> dict[str, "Figure"]:
        """The report's figures by name, freshly drawn."""
        from cdta_gpu.report.page import draw_figures

        return {chart.name: chart.figure for chart in draw_figures(self)[0]}

    def _repr_html_(self) -> str:
        from cdta_gpu.report.notebook import run_view

        return run_view(self)


def load_run(folder: str | os.PathLike[str]) -> RunResult:
    """Opens a finished run folder."""
    result = load_search(Path(folder))
    if awaits_simulation(result):
        raise _unfinished(result.folder, ": its search is, but not the simulation that decides")
    return result


def awaits_simulation(result: RunResult) -> bool:
    summary, config = result.summary, result.config
    if result.system or SIMULATION_DIGEST in summary:
        return not result.system and bool(summary[SIMULATION_DIGEST])
    # The first release with a simulation stored no digest, and those before it no `system`.
    is_network = [getattr(x.channel, "sites", 1) > 1 for x in config.all_scenarios()]
    has_every_link = any("Each user is on its strongest sector" in x for x in summary["notes"])
    is_due = (is_network and all(is_network)) or (len(is_network) < 2 and has_every_link)
    return bool("system" in summary and result.best and config.system.drops and is_due)


def _unfinished(path: Path, detail: str = "") -> InputError:
    command = "cdta sweep" if is_sweep_point(path) else "cdta run"
    return InputError(
        f"The run in {path} is not finished{detail}. Repeat its `{command}` to go on."
    )


def load_search(path: Path) -> RunResult:
    """Opens a run whose search is finished, even if its simulation is not."""
    if not (path / files.SUMMARY).exists():
        files.refuse_sweep(path)
        if (path / files.MANIFEST).exists():
            raise _unfinished(path)
        raise InputError(f"{path} is not a run folder. Give the folder that --out named.")
    summary = files.read_json(path / files.SUMMARY)
    if summary.get("tilings") == 0:
        raise NoTilingError(f"The search in {path} had no tiling to score. Correct its config.")
    try:
        config = Config.model_validate(summary["config"])
        size = config.array.columns, config.array.rows, _search_tilt_deg(summary, config)
        leaders = tuple(scored_from_json(leader, *size) for leader in summary["leaders"])
        return RunResult(
            folder=path,
            tilings=summary["tilings"],
            evaluated=summary["evaluated"],
            above_baseline=summary["above_baseline"],
            backend=summary["backend"],
            best=leaders[0] if leaders else None,
            baseline=summary["baseline"] and scored_from_json(summary["baseline"], *size),
            leaders=leaders,
            validation=summary["validation"] and Validation.from_json(summary["validation"]),
            config=config,
            summary=summary,
            stress=tuple(map(StressRow.from_json, summary.get("stress") or ())),
            system=summary.get("system") and Simulation.from_json(summary["system"], *size[:2]),
        )
    except (KeyError, TypeError, ValueError):
        raise damaged(path / files.SUMMARY) from None


def _search_tilt_deg(summary: dict[str, Any], config: Config) -> float:
    """Version 1 does not store it: there it is the config's, unless the channels were given."""
    built_in = any(scenario["built_in"] for scenario in summary["scenarios"])
    return summary.get("search_tilt_deg", config.array.tilt_deg if built_in else 0.0)
