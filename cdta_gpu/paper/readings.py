"""The two readings of the paper's link. Each fits one quantity to the published baselines.

Exact zero forcing fits each scenario's noise. The truncated precoder keeps the configured noise,
and fits one cutoff for all scenarios.
"""

from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum

import numpy as np

from cdta_gpu.assess.evaluator import LayoutEvaluator
from cdta_gpu.assess.preparation import prepare_scenarios
from cdta_gpu.config.loading import load_config, read_overrides
from cdta_gpu.config.schema import Config
from cdta_gpu.config.yaml_text import fold_key
from cdta_gpu.link.exact import solve_tiling
from cdta_gpu.link.precoding import Precoding
from cdta_gpu.link.problem import Problem
from cdta_gpu.paper import published
from cdta_gpu.paper.records import AS_CONFIGURED, Assumptions
from cdta_gpu.results.recorded_designs import design_of
from cdta_gpu.study.baseline import find_baseline
from cdta_gpu.study.design import Design
from cdta_gpu.study.sources import ChannelSource, open_sources
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.monitor import Monitor


class Reading(StrEnum):
    ZF = "zf"
    TRUNCATED = "truncated"


_OUTDOOR = published.SCENARIOS[0]
_WALL_LOSS = {Reading.ZF: "none", Reading.TRUNCATED: "low"}
_CUTOFF_RANGE = 1e-6, 0.999


def configure(
    reading: Reading, fit_noise: bool, overrides: Sequence[str], monitor: Monitor
) -> tuple[dict[str, Config], dict[str, Assumptions], str]:
    """Each scenario's config and assumptions, and where the cutoff comes from."""
    given = {fold_key(key): value for key, value in read_overrides(overrides).items()}
    preset: dict[str, object] = {"validation.stress": False}
    cutoff_origin = AS_CONFIGURED
    if reading is Reading.TRUNCATED:
        if "link.precoder" in given or "link" in given:
            raise InputError(
                "--precoder truncated sets link.precoder. Do not also use --set for link.precoder "
                "or for the whole of link."
            )
        preset |= {"link.precoder": "truncated", "search.method": "guided"}
        if "link.cutoff" not in given:
            config = load_config(_OUTDOOR, preset | {"link.cutoff": _CUTOFF_RANGE[0]} | given)
            preset["link.cutoff"] = _fit_baseline_cutoff(baseline_evaluator(config, monitor))
            cutoff_origin = _fitted_to(_OUTDOOR)

    configs: dict[str, Config] = {}
    settings: dict[str, Assumptions] = {}
    for name in published.SCENARIOS:
        wall = {"channel.wall_loss": _WALL_LOSS[reading]} if name.endswith("indoor") else {}
        config, noise_origin = load_config(name, preset | wall | given), AS_CONFIGURED
        _sources_and_baseline(config)  # refuses a config without a baseline before any search
        if fit_noise and reading is Reading.ZF:
            if config.link.precoding != Precoding() or config.link.csi_error_db is not None:
                raise InputError(
                    "The noise is fitted under the paper's link only. Add --no-fit-noise."
                )
            noise_dbm, noise_origin = _noise_for(name, config, settings, monitor)
            config = load_config(config, {"link.noise_dbm": noise_dbm})
        indoors = getattr(config.channel, "indoor_share", 0)
        wall_loss = getattr(config.channel, "wall_loss", None) if indoors else None
        is_chosen = wall_loss == _WALL_LOSS[reading]
        wall_origin = "chosen to fit the paper's power levels" if is_chosen else AS_CONFIGURED
        configs[name] = config
        settings[name] = Assumptions(
            config.link.noise_power_dbm, noise_origin, wall_loss, wall_origin
        )
    return configs, settings, cutoff_origin


def baseline_evaluator(config: Config, monitor: Monitor) -> LayoutEvaluator:
    """Draws the config's channels, and scores its baseline on them."""
    sources, baseline = _sources_and_baseline(config)
    return LayoutEvaluator(prepare_scenarios(config, sources, baseline, monitor), config, baseline)


def _sources_and_baseline(config: Config) -> tuple[list[ChannelSource], Design]:
    sources = open_sources(config)
    baseline = find_baseline(config, [source.size for source in sources])[0]
    if baseline is None:
        raise InputError("The paper's tables need a baseline. Use an array that fits one.")
    return sources, baseline


def _baseline_mean(name: str) -> float:
    return published.STATISTICS["baseline", name][2]


def _fitted_to(name: str) -> str:
    return f"fitted to the paper's baseline of {_baseline_mean(name)}"


def _noise_for(
    name: str, config: Config, earlier: dict[str, Assumptions], monitor: Monitor
) -> tuple[float, str]:
    if ("baseline", name) not in published.STATISTICS:
        origin = f"that of {_OUTDOOR}, since the paper gives no baseline here"
        return earlier[_OUTDOOR].noise_dbm, origin
    power_mw = baseline_evaluator(config, monitor).baseline_streams[0].power_mw
    return fit_noise_dbm(power_mw, _baseline_mean(name)), _fitted_to(name)


def fit_noise_dbm(power_mw: np.ndarray, mean_sum_rate: float) -> float:
    """The noise, to 0.01 dB, at which desired powers (drop, stream) give that mean sum rate."""
    from scipy.optimize import brentq

    def excess(noise_dbm: float) -> float:
        return np.log2(1 + power_mw / 10 ** (noise_dbm / 10)).sum(axis=1).mean() - mean_sum_rate

    return round(brentq(excess, -400, 100), 2)


def _fit_baseline_cutoff(evaluator: LayoutEvaluator) -> float:
    baseline, (scenario,) = evaluator.baseline, evaluator.scenarios
    assert baseline is not None
    problem, tiling = scenario.design_problem(design_of(baseline, scenario.array))
    return fit_cutoff(problem, tiling, _baseline_mean(_OUTDOOR))


def fit_cutoff(problem: Problem, tiling: np.ndarray, mean_sum_rate: float) -> float:
    """The cutoff, to three digits, at which the tiling's mean sum rate falls to the given one.

    The rate changes in steps, one for each singular value of each drop. So on few drops the fit is
    coarse.
    """
    from scipy.optimize import brentq

    def rate(cutoff: float) -> float:
        truncated = replace(problem, precoding=replace(problem.precoding, cutoff=cutoff))
        return solve_tiling(truncated, tiling).rate.sum(axis=1).mean()

    most, least = map(rate, _CUTOFF_RANGE)
    if not least < mean_sum_rate < most:
        raise InputError(
            f"The cutoff cannot be fitted to the paper's {mean_sum_rate} bit/s/Hz. With these "
            f"settings the baseline has {most:.1f} at the smallest cutoff and {least:.1f} at the "
            "largest. Give a cutoff, as in --set link.cutoff=0.02."
        )
    exponent = brentq(lambda x: rate(10**x) - mean_sum_rate, *np.log10(_CUTOFF_RANGE), xtol=1e-5)
    return float(f"{10**exponent:.3g}")
