"""Our results beside the paper's, as Markdown."""

from collections.abc import Sequence

from cdta_gpu.assess.paper_tables import Spread
from cdta_gpu.paper import published
from cdta_gpu.paper.experiments import Assumptions, Experiment, Rerun


def markdown(rerun: Rerun) -> str:
    parts = [
        "## What the rerun assumes",
        _assumptions(rerun),
        "## Gains in each search's own scenario",
        _own_gains(rerun),
        "## Table II",
        *_statistics(rerun, "2d"),
        "## Table III",
        "The gain in percent of each winner in every scenario, with the paper's in brackets.",
        _cross_gains(rerun),
        "## Table IV",
        *_statistics(rerun, "3d"),
    ]
    return "\n\n".join(parts) + "\n"


def _table(header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1) -> str:
    rule = ["---"] * text_columns + ["--:"] * (len(header) - text_columns)
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, rule, *rows])


def _marks(setting: Assumptions) -> str:
    marks = ["configured noise" if setting.noise_origin == "as configured" else "fitted noise"]
    return ", ".join(marks + ["no wall loss"] * (setting.wall_loss == "none"))


def _assumptions(rerun: Rerun) -> str:
    rows = [
        [
            name,
            f"{setting.noise_dbm:.2f} dBm, {setting.noise_origin}",
            setting.wall_loss or "outdoors",
        ]
        for name, setting in rerun.settings.items()
    ]
    return _table(["Scenario", "Noise", "Wall loss"], rows, 3)


def _own_gains(rerun: Rerun) -> str:
    def row(x: Experiment) -> list[str]:
        key, column = (x.tiles, x.scenario), published.SCENARIOS.index(x.scenario)
        fresh = "" if x.validated_gain_percent is None else f"{x.validated_gain_percent:+z.1f}"
        if x.validated_interval_percent:
            fresh += " ({:+z.1f} to {:+z.1f})".format(*x.validated_interval_percent)
        above = f"{100 * x.above_baseline / x.tilings:.1f}"
        if key in published.ABOVE_BASELINE:
            above += f" [{published.ABOVE_BASELINE[key]:.1f}]"
        gain = f"{x.gains_percent[column]:+z.1f} [{published.GAINS[key][column]:+z.1f}]"
        return [f"{x.tiles}, {x.scenario}", f"{x.tilings:,}", above, gain, fresh]

    header = [
        "Search",
        "Tilings",
        "Above baseline, % [paper]",
        "Gain, % [paper]",
        "On fresh drops, % (95 % interval)",
    ]
    return _table(header, [row(x) for x in rerun.experiments])


def _statistics(rerun: Rerun, family: str) -> list[str]:
    rows = []
    for name, setting in rerun.settings.items():
        searches = [x for x in rerun.experiments if x.scenario == name and name.startswith(family)]
        if searches:
            rows.append([f"**{name}** ({_marks(setting)})", *[""] * 8])
            found = {"baseline": searches[0].baseline} | {x.tiles: x.best for x in searches}
            for layout, (rate, power) in found.items():
                paper = published.STATISTICS[layout, name]
                rows.append([layout, *rate.cells(), *power.cells()])
                rows.append(
                    [f"{layout}, paper", *Spread(*paper[:4]).cells(), *Spread(*paper[4:]).cells()]
                )
    names = [
        f"{what} {name}" for what in ("Rate", "Power") for name in ("min", "max", "mean", "var")
    ]
    return [
        "The sum rate over drops (bit/s/Hz), and each port's lowest power over ports (dBm).",
        _table(["Layout", *names], rows),
    ]


def _cross_gains(rerun: Rerun) -> str:
    rows = [
        [
            f"{x.tiles}, {x.scenario}",
            *(
                f"{ours:+z.1f} [{paper:+z.1f}]"
                for ours, paper in zip(
                    x.gains_percent, published.GAINS[x.tiles, x.scenario], strict=True
                )
            ),
        ]
        for x in rerun.experiments
    ]
    header = [f"{name} ({_marks(setting)})" for name, setting in rerun.settings.items()]
    return _table(["Winner of", *header], rows)
