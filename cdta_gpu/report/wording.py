"""A run's objective, stress table and link in words."""

from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from typing import Any

from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.config.schema import Link
from cdta_gpu.results.records import StressRow
from cdta_gpu.results.run_result import RunResult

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


def stress_groups(result: RunResult) -> list[list[StressRow]]:
    """The stress rows, with those together whose link, and so whose figures, are the same."""
    groups: dict[StressRow, list[StressRow]] = {}
    for row in result.stress:
        groups.setdefault(replace(row, name=""), []).append(row)
    return list(groups.values())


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
        for row, *_ in stress_groups(result)
    ]


def stress_caption(result: RunResult) -> str:
    first, last = result.stress[0].drops, result.stress[-1].drops
    drops = f"{first:,} drops" + (f" in the first row and {last:,} in the others" * (first != last))
    same = [
        f" The row {STRESS_LABELS[row.name]} also stands for: "
        + "; ".join(STRESS_LABELS[other.name] for other in others)
        + "."
        for row, *others in stress_groups(result)
        if others
    ]
    return (
        f"Mean sum rates in bit/s/Hz, on {drops}, none of them the search's. From the second row "
        f"on, each layout has its own best tilt.{''.join(same)}"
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


def large_count(count: int) -> str:
    """From a thousand billion up, as a power of ten: 2.4 × 10⁵⁵."""
    if count < 10**12:
        return f"{count:,}"
    mantissa, exponent = f"{Decimal(count):.1e}".split("e+")
    return f"{mantissa} × 10{exponent.translate(str.maketrans('0123456789', '⁰¹²³⁴⁵⁶⁷⁸⁹'))}"
