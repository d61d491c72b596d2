"""One Markdown table: each published figure, and ours under each reading."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import astuple

from cdta_gpu.paper import published
from cdta_gpu.paper.records import AS_CONFIGURED, Experiment, Rerun

_TITLES = {"zf": "Exact zero forcing", "rzf": "Regularised", "truncated": "Truncated"}
_UNSTATED = "not stated"
_FITTED, _CHOSEN = " †", " ‡"

_KEY = f"""\
- † is fitted to the mean rate of a published baseline. ‡ is chosen to fit the published powers.
- Gains are in the mean sum rate, over the baseline. Brackets hold 95 % intervals.
- Tables II and IV give the minimum, maximum, mean and variance: of the sum rate over drops, and of
  each port's lowest power over ports.
- Table III gives each winner's gain in six scenarios, in this order:
  {", ".join(published.SCENARIOS)}.
"""

Row = list[str]


def titled(reruns: Sequence[Rerun]) -> dict[str, Rerun]:
    """One or two reruns, by the names that the table and the figure give them."""
    titles = [_TITLES[rerun.precoder] for rerun in reruns]
    if len(set(titles)) < len(titles):
        titles[0] += ", earlier rerun"
    return dict(zip(titles, reruns, strict=True))


def markdown(columns: Mapping[str, Rerun]) -> str:
    reruns = list(columns.values())
    sections = {
        "Assumptions": _assumptions(reruns),
        "Gain on the search's drops, %": _own_gains(reruns),
        "Gain on fresh drops, %": _fresh_gains(reruns),
        "Tilings above the baseline": _shares(reruns),
        "Tables II and IV: sum rate, bit/s/Hz": _statistics(reruns, is_rate=True),
        "Tables II and IV: lowest power, dBm": _statistics(reruns, is_rate=False),
        "Table III: gain in each scenario, %": _cross_gains(reruns),
    }
    rows = [["Figure", "Paper", *columns], ["---"] * (2 + len(reruns))]
    for title, section in sections.items():
        rows += [[f"**{title}**", *[""] * (1 + len(reruns))], *section]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows) + "\n" + _KEY


def _assumptions(reruns: Sequence[Rerun]) -> Iterator[Row]:
    cutoffs = (_marked(f"{x.cutoff or 'none'}", x.cutoff_origin, _FITTED) for x in reruns)
    yield ["Cutoff", "none mentioned", *cutoffs]
    for name in published.SCENARIOS:
        own = [rerun.settings[name] for rerun in reruns]
        noises = (_marked(f"{x.noise_dbm:.2f}", x.noise_origin, _FITTED) for x in own)
        yield [f"Noise in {name}, dBm", _UNSTATED, *noises]
    indoors = [rerun.settings["2d-uma-indoor"] for rerun in reruns]
    walls = (_marked(x.wall_loss or "none", x.wall_loss_origin, _CHOSEN) for x in indoors)
    yield ["Wall loss indoors", _UNSTATED, *walls]


def _own_gains(reruns: Sequence[Rerun]) -> Iterator[Row]:
    for search, found in _searches(reruns):
        paper = _gain(published.own_gain(*search))
        yield [", ".join(search), paper, *(_gain(x.own_gain_percent) for x in found)]


def _fresh_gains(reruns: Sequence[Rerun]) -> Iterator[Row]:
    def cell(x: Experiment) -> str:
        ends = " to ".join(map(_gain, x.validated_interval_percent or ()))
        return _gain(x.validated_gain_percent) + (ends and f" ({ends})")

    for search, found in _searches(reruns):
        yield [", ".join(search), _UNSTATED, *map(cell, found)]


def _shares(reruns: Sequence[Rerun]) -> Iterator[Row]:
    def cell(x: Experiment) -> str:
        if x.above_baseline is None or not x.tilings:
            return "unknown"
        text = f"{100 * x.above_baseline / x.tilings:.1f} % of {x.tilings:,}"
        if x.sample:
            low, high = x.sample.interval_percent
            text += f" ({low:.1f} to {high:.1f} %, from a sample of {x.sample.size})"
        return text

    for search, found in _searches(reruns):
        share = published.ABOVE_BASELINE.get(search)
        paper = "an unstated share" if share is None else f"{share:.1f} %"
        paper += f" of {published.TILINGS[search[0]]:,}"
        yield [", ".join(search), paper, *map(cell, found)]


def _statistics(reruns: Sequence[Rerun], is_rate: bool) -> Iterator[Row]:
    def cell(rerun: Rerun, layout: str, name: str) -> str:
        tiles = "P" if layout == "baseline" else layout
        search = next(x for x in rerun.experiments if (x.tiles, x.scenario) == (tiles, name))
        rate, power = search.baseline if layout == "baseline" else search.best
        is_fitted = rerun.settings[name].noise_origin != AS_CONFIGURED or (
            rerun.cutoff_origin != AS_CONFIGURED and name == published.SCENARIOS[0]
        )
        mark = _FITTED * (is_rate and layout == "baseline" and is_fitted)
        return _spread(astuple(rate if is_rate else power), mark)

    for (layout, name), figures in published.STATISTICS.items():
        paper = _spread(figures[:4] if is_rate else figures[4:])
        yield [f"{layout}, {name}", paper, *(cell(rerun, layout, name) for rerun in reruns)]


def _cross_gains(reruns: Sequence[Rerun]) -> Iterator[Row]:
    tables: list[list[Sequence[float | None]]] = [list(published.GAINS.values())]
    tables += [[x.gains_percent for x in rerun.experiments] for rerun in reruns]
    for search, *rows in zip(published.GAINS, *tables, strict=True):
        yield [", ".join(search), *(", ".join(map(_gain, gains)) for gains in rows)]
    losses = (sum((gain or 0) < 0 for gains in table for gain in gains) for table in tables)
    yield ["Losses among these", *map(str, losses)]


def _searches(reruns: Sequence[Rerun]) -> Iterable[tuple[tuple[str, str], Sequence[Experiment]]]:
    """Each search, with its result in each rerun."""
    found = zip(*(rerun.experiments for rerun in reruns), strict=True)
    return zip(published.GAINS, found, strict=True)


def _marked(value: str, origin: str, mark: str) -> str:
    return value if origin == AS_CONFIGURED else value + mark


def _gain(percent: float | None) -> str:
    return "unknown" if percent is None else f"{percent:+z.1f}"


def _spread(figures: Sequence[float], mean_mark: str = "") -> str:
    low, high, mean, variance = figures
    return f"{low:.1f}, {high:.1f}, {mean:.1f}{mean_mark}, {variance:.0f}"
