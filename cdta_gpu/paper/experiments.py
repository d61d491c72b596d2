"""Runs the paper's eight searches, and scores each winner in all six scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cdta_gpu import api
from cdta_gpu.assess.evaluator import LayoutEvaluator
from cdta_gpu.assess.paper_tables import Spread, rate_and_power
from cdta_gpu.assess.preparation import prepare_scenarios
from cdta_gpu.config.loading import load_config
from cdta_gpu.config.schema import Config
from cdta_gpu.link.precoding import Precoding
from cdta_gpu.paper import published
from cdta_gpu.report.run_answer import run_answer as answer
from cdta_gpu.results.folder import DETAILS, read_arrays
from cdta_gpu.results.run_result import RunResult
from cdta_gpu.study.baseline import find_baseline
from cdta_gpu.study.sources import open_sources
from cdta_gpu.support.cores import serial_blas
from cdta_gpu.support.errors import InputError, NoTilingError
from cdta_gpu.support.monitor import Monitor, terminal_monitor

_TILES = {
    "P": ["P6"],
    "L": ["L6"],
    "P+L": [{"shape": shape, "orientations": "vertical"} for shape in ("P6", "L6")],
}


@dataclass(frozen=True)
class Assumptions:
    """What a scenario assumes where the paper is silent."""

    noise_dbm: float
    noise_origin: str
    wall_loss: str | None


@dataclass(frozen=True)
class Experiment:
    """One search. `gains_percent` is its winner's in each scenario, in the published order."""

    tiles: str
    scenario: str
    tilings: int
    above_baseline: int
    best: tuple[Spread, Spread]
    baseline: tuple[Spread, Spread]
    validated_gain_percent: float | None
    validated_interval_percent: tuple[float, float] | None
    gains_percent: tuple[float | None, ...]


@dataclass(frozen=True)
class Rerun:
    settings: dict[str, Assumptions]
    experiments: tuple[Experiment, ...]


@serial_blas()
def rerun_paper(out: Path, fit_noise: bool, overrides: Sequence[str], progress: bool) -> Rerun:
    """Each search has its own run folder in `out`, so a stopped rerun goes on where it was."""
    monitor = terminal_monitor() if progress else Monitor()
    configs: dict[str, Config] = {}
    settings: dict[str, Assumptions] = {}
    for name in published.SCENARIOS:
        config, origin = load_config(name, ["validation.stress=false", *overrides]), "as configured"
        sources = open_sources(config)
        baseline = find_baseline(config, [source.size for source in sources])[0]
        links = LayoutEvaluator(
            prepare_scenarios(config, sources, baseline, monitor), config, baseline
        ).baseline_streams
        if not links:
            raise InputError("The paper's tables need a baseline. Use an array that fits one.")
        if fit_noise and (
            config.link.precoding != Precoding() or config.link.csi_error_db is not None
        ):
            raise InputError("The noise is fitted under the paper's link only. Add --no-fit-noise.")
        if fit_noise:
            noise_dbm, origin = _noise_for(name, links[0].power_mw, settings)
            config = load_config(config, {"link.noise_dbm": noise_dbm})
        indoors = getattr(config.channel, "indoor_share", 0)
        wall_loss = getattr(config.channel, "wall_loss", None) if indoors else None
        configs[name], settings[name] = (
            config,
            Assumptions(config.link.noise_power_dbm, origin, wall_loss),
        )

    results: dict[tuple[str, str], RunResult] = {}
    for number, (tiles, name) in enumerate(published.GAINS, 1):
        monitor.note(f"Search {number} of {len(published.GAINS)}: {tiles} in {name}")
        config = load_config(configs[name], {"tiles": _TILES[tiles]})
        folder = out / f"{tiles.lower().replace('+', '')}-{name}"
        results[tiles, name] = api.run(config, folder, report=False, progress=progress)
        if results[tiles, name].best is None:
            raise NoTilingError(f"{tiles} in {name}: {answer(results[tiles, name])}")

    monitor.note("Scoring each winner in every scenario.")
    across = api.compare(configs, [result.leaders[0] for result in results.values()])
    experiments = []
    for place, ((tiles, name), result) in enumerate(results.items()):
        details, validation = read_arrays(result.folder / DETAILS), result.validation
        experiments.append(
            Experiment(
                tiles,
                name,
                result.evaluated,
                result.above_baseline or 0,
                rate_and_power(details, "best"),
                rate_and_power(details, "baseline"),
                validation.gain_percent if validation else None,
                validation.gain_interval_percent if validation else None,
                tuple(across[other].layouts[place].gain_percent for other in published.SCENARIOS),
            )
        )
    return Rerun(settings, tuple(experiments))


def _noise_for(
    name: str, power_mw: np.ndarray, earlier: dict[str, Assumptions]
) -> tuple[float, str]:
    if ("baseline", name) not in published.STATISTICS:
        first = published.SCENARIOS[0]
        return earlier[first].noise_dbm, f"that of {first}, since the paper gives no baseline here"
    target = published.STATISTICS["baseline", name][2]
    return fit_noise_dbm(power_mw, target), f"fitted to the paper's baseline of {target}"


def fit_noise_dbm(power_mw: np.ndarray, mean_sum_rate: float) -> float:
    """The noise, to 0.01 dB, at which desired powers (drop, stream) give that mean sum rate."""
    from scipy.optimize import brentq

    def excess(noise_dbm: float) -> float:
        return np.log2(1 + power_mw / 10 ** (noise_dbm / 10)).sum(axis=1).mean() - mean_sum_rate

    return round(brentq(excess, -400, 100), 2)
