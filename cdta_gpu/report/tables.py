"""The report's tables, as plain text in rows."""

import re
from dataclasses import dataclass

from cdta_gpu.assess.paper_tables import rate_and_power
from cdta_gpu.report.pattern_charts import Beams, direction_name
from cdta_gpu.report.style import LINES
from cdta_gpu.report.wording import number, stress_caption, stress_table
from cdta_gpu.results.folder import Arrays
from cdta_gpu.results.run_result import RunResult


@dataclass(frozen=True)
class Table:
    caption: str
    header: list[str]
    rows: list[list[str]]


def signed_table(caption: str, header: list[str], rows: list[list[str]]) -> Table:
    """A terminal's table, with proper minus signs in all but its first column."""
    signed = [[name, *(re.sub(r"-(?![a-z])", "−", x) for x in cells)] for name, *cells in rows]
    return Table(caption, header, signed)


def stress_rows(result: RunResult) -> Table | None:
    return signed_table(stress_caption(result), *stress_table(result)) if result.stress else None


def leaders_table(result: RunResult) -> Table:
    header = [
        "Rank",
        "Index",
        "Mean sum rate",
        "5th-percentile user rate",
        "Lowest power (dBm)",
        "Gain (%)",
    ]
    rows = [
        [
            str(rank),
            str(leader.index),
            *map(number, (leader.mean_sum_rate, leader.p5_user_rate, leader.min_power_dbm)),
            number(leader.gain_percent, "+z.1f"),
        ]
        for rank, leader in enumerate(result.leaders, 1)
    ]
    if any(x.electrical_downtilt_deg for x in result.leaders) or result.search_tilt_deg:
        header.append("Downtilt (°)")
        for row, scored in zip(rows, result.leaders, strict=True):
            row.append(number(scored.electrical_downtilt_deg, "g"))
    if any(x.unserved_share for x in result.leaders):
        header.append("Unserved users (%)")
        for row, scored in zip(rows, result.leaders, strict=True):
            row.append(number(100 * scored.unserved_share, ".1f"))
    if any(x.side_lobe_db is not None for x in result.leaders):
        header.append("Side lobe (dB)")
        for row, scored in zip(rows, result.leaders, strict=True):
            row.append(number(scored.side_lobe_db))
    if validation := result.validation:
        header += ["Validated gain (%)", "95 % interval", "Outage (%)", "Against the winner"]
        verdicts = {1: ""} | dict.fromkeys(validation.indistinguishable, "alike")
        verdicts |= dict.fromkeys(validation.better, "better")
        for row, leader in zip(rows, validation.leaders, strict=True):
            ends = [number(end, "+z.1f") for end in leader.gain_interval_percent or (None,)]
            row += [number(leader.gain_percent, "+z.1f"), " to ".join(ends)]
            row += [number(100 * leader.outage, ".3f"), verdicts.get(leader.rank, "worse")]
    limit = " and the side-lobe limit" * (result.config.search.max_side_lobe_db is not None)
    return Table(
        f"The best tilings that meet coverage{limit}. Rates are in bit/s/Hz.", header, rows
    )


def statistics_table(details: Arrays, scenario: int) -> Table:
    names = ["min", "max", "mean", "variance"]
    rows = [
        [
            line["label"],
            *(
                cell.replace("-", "−")
                for x in rate_and_power(details, layout, scenario)
                for cell in x.cells()
            ),
        ]
        for layout, line in LINES.items()
        if f"{layout}_user_rate_{scenario}" in details
    ]
    return Table(
        "The sum rate over drops (bit/s/Hz), and over ports the lowest power that each is served "
        "with (dBm).",
        ["", *(f"{what} {name}" for what in ("Rate", "Power") for name in names)],
        rows,
    )


def _scan_in_words(result: RunResult) -> str:
    if not (scan := result.config.array.scan):
        return ""
    ends = (number(x, "g") for x in (*scan.lobe_azimuth_deg, *scan.lobe_elevation_deg))
    region = "azimuth {}° to {}° and elevation {}° to {}°".format(*ends)
    return (
        f" Of the scan's {len(scan.beams_deg)} beams, these are the corners and each layout's "
        f"worst. A lobe counts if its peak lies at {region}."
    )


def patterns_table(result: RunResult, beams: Beams) -> Table:
    present = {"best": result.best, "baseline": result.baseline}
    tilts = {name: x.electrical_downtilt_deg for name, x in present.items() if x}
    rows = [
        [
            f"{LINES[layout]['label']}, {direction_name(direction)}",
            number(tilts[layout], "g"),
            number(beam.gain_dbi, ".1f"),
            number(beam.side_lobe_db, ".1f"),
            number(beam.width_azimuth_deg, ".1f"),
            number(beam.width_elevation_deg, ".1f"),
        ]
        for direction, pair in beams.items()
        for layout, beam in pair.items()
    ]
    return Table(
        "One polarisation, with equal power to each sub-array and its phase steered. Angles are in "
        "the panel's own frame, and side lobes include grating lobes." + _scan_in_words(result),
        [
            "Beam",
            "Downtilt (°)",
            "Gain (dBi)",
            "Side-lobe level (dB)",
            "Azimuth width (°)",
            "Elevation width (°)",
        ],
        rows,
    )
