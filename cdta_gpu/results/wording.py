"""A run's answer in sentences, the same in the terminal and in the report."""

from cdta_gpu.results.records import Validation
from cdta_gpu.results.run_result import RunResult
from cdta_gpu.tiling.layout import Layout

_FIGURES = {"mean_sum_rate": "mean sum rate", "p5_user_rate": "5th-percentile user rate"}


def objective_name(result: RunResult) -> str:
    search, scenarios = result.config.search, len(result.summary["scenarios"])
    name = _FIGURES[search.objective]
    if scenarios == 1:
        return name
    over = "on average over" if search.combine == "mean" else "in the worst of"
    return f"{name} {over} {scenarios} scenarios"


def answer(result: RunResult) -> str:
    """One sentence."""
    best, validation = result.best, result.validation
    if best is None:
        return _shortfall(result)
    subject = f"The best of all {result.evaluated:,} tilings"
    if result.config.search.method == "local":
        subject = f"The best of the {result.evaluated:,} tilings that a local search tried"
    name = objective_name(result)
    if result.baseline and best.layout == Layout.from_grid(result.baseline.layout.grid):
        return f"{subject} is the baseline itself."
    if best.gain_percent is None:
        rate = getattr(best, result.config.search.objective)
        return f"{subject} has a {name} of {rate:.2f} bit/s/Hz on the drops that chose it."
    if validation is None or validation.gain_percent is None:
        return (
            f"{subject} {_change(best.gain_percent, name)} on the drops that chose it, "
            "so this figure is in-sample."
        )
    drops = f"{validation.drops:,} {validation.source.replace(' ', '-')} drops"
    return (
        f"{subject} {_change(validation.gain_percent, name)} on {drops}"
        f"{_interval(validation.gain_interval_percent)}."
    )


def caveats(result: RunResult) -> list[str]:
    """What else bears on the decision."""
    best, validation, lines = result.best, result.validation, []
    if best and validation:
        if best.gain_percent is not None:
            lines.append(f"On the drops that chose it, its gain is {best.gain_percent:+z.1f} %.")
        if any(scenario["coverage_dbm"] is not None for scenario in result.summary["scenarios"]):
            lines.append(
                f"In validation {100 * validation.outage:.3g} % of its ports miss the coverage "
                f"threshold, in {100 * validation.drop_outage:.3g} % of the drops."
            )
        lines += _rivals(validation)
    elif best and best.gain_percent != 0:
        built_in = all(scenario["built_in"] for scenario in result.summary["scenarios"])
        remedy = "validation.drops=2000" if built_in else "validation.holdout=0.3"
        lines.append(f"Expect less on other users. To measure it, set {remedy}.")
    if result.baseline and not result.baseline.covers:
        lines.append("The baseline does not meet coverage.")
    if result.config.search.method == "local" and result.evaluated != result.tilings:
        total = f"{result.tilings:,} tilings" if result.tilings else "too many tilings to count"
        lines.append(f"There are {total}, so a better one may exist.")
    return lines


def _change(percent: float, name: str) -> str:
    if percent >= 0:
        return f"beats the baseline's {name} by {percent:.1f} %"
    return f"falls short of the baseline's {name} by {-percent:.1f} %"


def _interval(interval: tuple[float, float] | None) -> str:
    return f" (95 % interval {interval[0]:+z.1f} to {interval[1]:+z.1f} %)" if interval else ""


def _rivals(validation: Validation) -> list[str]:
    def ranks(numbers: tuple[int, ...]) -> str:
        return f"{'Leaders' if len(numbers) > 1 else 'Leader'} {', '.join(map(str, numbers))}"

    lines = []
    if validation.indistinguishable:
        lines.append(f"{ranks(validation.indistinguishable)} cannot be told apart from it there.")
    if validation.better:
        lines.append(f"{ranks(validation.better)} did better there.")
    return lines


def _shortfall(result: RunResult) -> str:
    reached = result.summary["nearest_miss"]["scenarios"]
    levels = [
        f"{score['covered_power_dbm']:.2f} dBm against {scenario['coverage_dbm']:g}"
        + (f" in {scenario['name']}" if len(reached) > 1 else "")
        for score, scenario in zip(reached, result.summary["scenarios"], strict=True)
        if not score["covers"]
    ]
    return (
        f"None of the {result.evaluated:,} tilings scored meets coverage: the best level reached "
        f"is {'; '.join(levels)}. Lower link.coverage_dbm, or allow some link.outage."
    )
