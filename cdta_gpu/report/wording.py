"""A run's answer in sentences, the same in the terminal and in the report."""

from collections.abc import Mapping
from typing import Any

from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.config.schema import Link
from cdta_gpu.results.records import StressRow, Validation
from cdta_gpu.results.run_result import RunResult
from cdta_gpu.tiling.layout import Layout

STRESS_LABELS = {
    "as_searched": "As searched",
    "best_tilt": "Best tilts",
    "rzf": "Regularised ZF",
    "greedy": "Greedy streams",
    "half_load": "Half the users",
    "rate_cap": "RZF, rate cap",
    "csi_error": "RZF, channel errors",
    "other_release": "Other TR 38.901 release",
    "network": "19-site network",
}


def objective_name(result: RunResult) -> str:
    search, scenarios = result.config.search, len(result.summary["scenarios"])
    name = search.maximised.label
    if scenarios == 1:
        return name
    over = "on average over" if search.combine == "mean" else "in the worst of"
    return f"{name} {over} {scenarios} scenarios"


def answer(result: RunResult) -> str:
    """The gain, and then, where there is a stress table, whether it holds under a real link."""
    rows = {row.name: row for row in result.stress}
    row = rows.get("network") or rows.get("greedy")
    if row is None or _is_baseline(result):
        return _finding(result)
    return f"{_finding(result)} {_under_stress(result, row)}"


def stress_table(result: RunResult) -> tuple[list[str], list[list[str]]]:
    """A header and rows."""
    header = ["Link", "Winner", "Baseline", "Gain (%)", "95 % interval", "Tilts (°)"]
    return header, [
        [
            STRESS_LABELS.get(row.name, row.name),
            f"{row.mean_sum_rate:.1f}",
            f"{row.baseline_mean_sum_rate:.1f}",
            "-" if row.gain_percent is None else f"{row.gain_percent:+z.1f}",
            " to ".join(f"{end:+z.1f}" for end in row.gain_interval_percent or ()) or "-",
            f"{row.tilt_deg:g}, {row.baseline_tilt_deg:g}",
        ]
        for row in result.stress
    ]


def stress_caption(result: RunResult) -> str:
    first, last = result.stress[0].drops, result.stress[-1].drops
    drops = f"{first:,} drops" + (f" in the first row and {last:,} in the others" * (first != last))
    return (
        f"Mean sum rates in bit/s/Hz, on {drops}, none of them the search's. From the second row "
        "on, each layout has its own best tilt."
    )


def _is_baseline(result: RunResult) -> bool:
    best, baseline = result.best, result.baseline
    return bool(best and baseline and best.layout == Layout.from_grid(baseline.layout.grid))


def _under_stress(result: RunResult, row: StressRow) -> str:
    link = "With a greedy choice of streams and the best tilts"
    if row.name == "network":
        link = "In a 19-site network with tilts, regularised ZF, a choice of streams and a rate cap"
    if row.gain_percent is None:
        return f"{link}, the baseline has no rate to compare with."
    figure = f"{row.gain_percent:+z.1f} %{interval_words(row.gain_interval_percent)}"
    if row.gain_interval_percent is None:
        return f"{link}, too few drops were measured to show a gain or a loss: {figure}."
    low, high = row.gain_interval_percent
    claimed = result.stress[0].gain_percent or 0.0
    if high < 0:
        return f"{link}, it loses to the baseline: {figure}."
    if low <= 0:
        verdict = "the gain does not hold" if claimed > max(high, 0) else "no gain is shown"
        return f"{link}, {verdict}: {figure}."
    if high < claimed / 2:
        return f"{link}, most of the gain does not hold: {figure} is left."
    return f"{link}, the gain is {figure}."


def _finding(result: RunResult) -> str:
    best, validation = result.best, result.validation
    if best is None:
        return _shortfall(result)
    subject = f"The best of all {result.evaluated:,} tilings"
    if (method := result.config.search.method) == "local":
        subject = f"The best of the {result.evaluated:,} tilings that a local search tried"
    elif method == "guided":
        subject = "The best tiling that a guided search found"
    name = objective_name(result)
    if _is_baseline(result):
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
    interval = interval_words(validation.gain_interval_percent) or ", too few for an interval"
    return f"{subject} {_change(validation.gain_percent, name)} on {drops}{interval}."


def caveats(result: RunResult) -> list[str]:
    """What else bears on the decision."""
    best, validation, lines = result.best, result.validation, []
    if best and validation:
        if best.gain_percent is not None:
            lines.append(f"On the drops that chose it, its gain is {best.gain_percent:+z.1f} %.")
        if any(scenario["coverage_dbm"] is not None for scenario in result.summary["scenarios"]):
            lines.append(_outage(validation))
        if validation.unserved_share:
            others = validation.baseline_unserved_share
            lines.append(
                f"It leaves {100 * validation.unserved_share:.1f} % of users without a stream"
                + ("." if others is None else f", and the baseline {100 * others:.1f} %.")
            )
        lines += _rivals(validation)
    elif best and best.gain_percent != 0:
        lines.append(f"Expect less on other users. To measure it, {_how_to_validate(result)}.")
    if best and not validation and best.unserved_share:
        lines.append(f"It leaves {100 * best.unserved_share:.1f} % of users without a stream.")
    if best and result.config.array.electrical_downtilt_deg == "auto":
        other = (
            f", and the baseline's {result.baseline.electrical_downtilt_deg:g}°"
            if result.baseline
            else ""
        )
        is_unknown = any(
            not x["built_in"] and x.get("included_tilt_deg") is None
            for x in result.summary["scenarios"]
        )
        beyond = ", beyond any that the given channels hold" * is_unknown
        lines.append(f"Its downtilt is {best.electrical_downtilt_deg:g}°{other}{beyond}.")
    if result.baseline and not result.baseline.covers:
        lines.append("The baseline does not meet coverage.")
    if result.config.search.method != "exhaustive" and result.evaluated != result.tilings:
        total = f"{result.tilings:,} tilings" if result.tilings else "too many tilings to count"
        lines.append(f"There are {total}, so a better one may exist.")
    scenarios = result.summary["scenarios"]
    return lines + [
        f"{x['name']}: {x['levels']}" if len(scenarios) > 1 else x["levels"]
        for x in scenarios
        if "levels" in x
    ]


def _how_to_validate(result: RunResult) -> str:
    """Holding drops out changes the search, so that needs another folder."""
    scenarios = result.summary["scenarios"]
    given = [scenario for scenario in scenarios if not scenario["built_in"]]
    fresh = ["validation.drops=2000"] * (
        len(given) < len(scenarios) and not result.config.validation.drops
    )
    if not given or result.config.validation.holdout:
        return "set validation.drops=2000"
    if any(scenario["drops"] < 2 for scenario in given):
        return "give channels with more drops"
    return f"search again in a new folder with {' and '.join(['validation.holdout=0.3', *fresh])}"


def _outage(validation: Validation) -> str:
    missed, served = validation.missed_streams, validation.served_streams
    drops = round(validation.drop_outage * validation.drops)
    if not validation.outage:
        return "In validation no stream misses the coverage threshold."
    count = "some" if missed is None else f"{missed:,} of {served:,}"
    return (
        f"In validation {count} streams {'misses' if missed == 1 else 'miss'} the coverage "
        f"threshold, in {drops:,} of the {validation.drops:,} drops."
    )


def _change(percent: float, name: str) -> str:
    if percent >= 0:
        return f"beats the baseline's {name} by {percent:.1f} %"
    return f"falls short of the baseline's {name} by {-percent:.1f} %"


def interval_words(interval: tuple[float, float] | None) -> str:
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
        f"is {'; '.join(levels)}. Search again in a new folder with a lower link.coverage_dbm or "
        "some link.outage."
    )


_PRECODERS = {
    "zf": "Zero forcing",
    "rzf": "Regularised zero forcing",
    "truncated": "Truncated zero forcing",
}
_STREAMS = {"all": "every stream", "greedy": "a greedy choice of the streams"}
_MODELS = {"uma": "UMa", "umi": "UMi"}


def describe_scenarios(result: RunResult) -> list[str]:
    pairs = zip(result.summary["scenarios"], result.config.all_scenarios(), strict=True)
    return [_describe(facts, scenario.channel, scenario.link) for facts, scenario in pairs]


def _describe(facts: Mapping[str, Any], channel: Any, link: Link) -> str:
    text = f"The search used {facts['drops']:,} drops of {facts['users']} users"
    if facts["subcarriers"] > 1:
        text += f" on {facts['subcarriers']} subcarriers"
    if facts["built_in"] and isinstance(channel, Scenario):
        cells = "in a lone cell" if channel.sites == 1 else f"among {channel.sites} sites"
        text += f", in TR 38.901's {_MODELS[channel.model]} (Release {channel.release}) {cells}"
    elif facts.get("has_interference"):
        text += ", with interference from other cells"
    return f"{text}. {link_in_words(link)}"


def link_in_words(link: Link) -> str:
    text = (
        f"{_PRECODERS[link.precoder]} serves {_STREAMS[link.streams]}, with "
        f"{number(link.tx_power_dbm, 'g')} dBm sent and {number(link.noise_power_dbm, '.1f')} dBm "
        "of noise."
    )
    if link.cutoff:
        text += f" It drops singular values under {link.cutoff:g} of the largest."
    if link.csi_error_db is not None:
        text += f" It knows the channels with an error of {number(link.csi_error_db, 'g')} dB."
    if link.max_stream_rate:
        text += f" A stream carries at most {link.max_stream_rate:g} bit/s/Hz."
    return text


def number(value: float | None, form: str = ".2f") -> str:
    return "–" if value is None else format(value, form).replace("-", "−")
