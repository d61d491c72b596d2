"""Figures about the users of one scenario, under the winner and the baseline."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.config.schema import Link
from cdta_gpu.report.style import BLUE, INK, LINES, THRESHOLD, Chart, colour_bar, legend, new_plot
from cdta_gpu.results.folder import Arrays
from cdta_gpu.results.run_result import RunResult

_PDF_BINS = 20  # the paper's Υ
_MOST_USERS = 5000
_FLOOR_DB = -60.0


def user_charts(result: RunResult, details: Arrays, number: int, every: bool) -> Iterator[Chart]:
    """`number` counts the scenarios from 1. `every` asks for maps that show no interference too."""
    scenario = result.summary["scenarios"][number - 1]
    settings = result.config.all_scenarios()[number - 1]
    suffix = f"-{number}" if len(result.summary["scenarios"]) > 1 else ""

    def both(name: str) -> dict[str, np.ndarray]:
        keys = {layout: f"{layout}_{name}_{number}" for layout in LINES}
        return {layout: details[key] for layout, key in keys.items() if key in details}

    def charts() -> Iterator[tuple[str, str, Figure]]:
        if (positions := details.get(f"positions_m_{number}")) is not None:
            yield _users(positions, settings.channel if scenario["built_in"] else None)
        if rates := both("user_rate"):
            yield _port_power(both("power_dbm"), scenario["coverage_dbm"])
            yield from _rate_distributions(rates)
            if every or _interferes(settings.link, both("received_dbm")):
                yield from _received_power(both("received_dbm"))

    for name, caption, figure in charts():
        yield Chart(name + suffix, f"scenario-{number}", caption, figure)


def _users(positions: np.ndarray, model: Any) -> tuple[str, str, Figure]:
    figure, axes = new_plot("x (m)", "y (m)", grid=False)
    x, y, z = positions.reshape(-1, 3)[:_MOST_USERS].T
    if np.ptp(z) > 0:
        dots = axes.scatter(x, y, s=4, c=z, cmap="viridis", lw=0, rasterized=True, label="Users")
        colour_bar(figure, dots, "Height (m)")
    else:
        axes.scatter(x, y, s=4, color=BLUE, lw=0, rasterized=True, label="Users")
    caption = f"{len(x):,} users of the search's drops."
    if isinstance(model, Scenario):
        if model.sites > 1:
            caption += " Each belongs to its strongest sector, so many lie outside our hexagon."
        corners = model.isd_m / 3 * (1 + np.exp(1j * np.pi / 3 * np.arange(7)))
        axes.plot(corners.real, corners.imag, color=INK, lw=0.8)
        axes.plot(0, 0, "^", color=INK, ms=9, label="Base station")
    axes.set_aspect("equal", "datalim")
    legend(figure, axes)
    return "users", caption, figure


def _port_power(powers: dict[str, np.ndarray], level: float | None) -> tuple[str, str, Figure]:
    figure, axes = new_plot("Receiving port", "Lowest desired power (dBm)")
    for layout, power in powers.items():
        axes.plot(np.arange(power.shape[1]) + 1, np.fmin.reduce(power), marker=".", **LINES[layout])
    if level is not None:
        axes.axhline(level, **THRESHOLD)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    legend(figure, axes)
    caption = "The lowest power that each port receives in any drop that serves it."
    return "port-power", caption, figure


def _rate_distributions(rates: dict[str, np.ndarray]) -> Iterator[tuple[str, str, Figure]]:
    edges = np.histogram_bin_edges(np.concatenate(list(rates.values())), _PDF_BINS)
    figure, axes = new_plot("User rate (bit/s/Hz)", "Share of users (%)")
    for layout, rate in rates.items():
        axes.stairs(100 * np.histogram(rate, edges)[0] / rate.size, edges, lw=1.6, **LINES[layout])
    legend(figure, axes)
    caption = "Distribution of a user's rate, over all its ports. One that is not served has zero."
    yield "user-rate-pdf", caption, figure

    figure, axes = new_plot("User rate (bit/s/Hz)", "Users at or below that rate (%)")
    shares = np.linspace(0, 100, 401)
    for layout, rate in rates.items():
        axes.plot(np.percentile(rate, shares), shares, **LINES[layout])
    legend(figure, axes)
    yield "user-rate-cdf", "The same, cumulated. Further right is better.", figure


def _interferes(link: Link, matrices: dict[str, np.ndarray]) -> bool:
    """Whether beams reach other ports than their own, apart from ports that are not served."""
    if link.streams == "greedy" and link.precoder == "zf" and link.csi_error_db is None:
        return False
    return any(
        (matrix[~np.eye(len(matrix), dtype=bool)] > matrix.max() + _FLOOR_DB).any()
        for matrix in matrices.values()
    )


def _received_power(matrices: dict[str, np.ndarray]) -> Iterator[tuple[str, str, Figure]]:
    peak = max(matrix.max() for matrix in matrices.values())
    levels = {layout: np.maximum(matrix - peak, _FLOOR_DB) for layout, matrix in matrices.items()}
    for layout, level in levels.items():
        figure = _matrix(level, "Mean power against the peak (dB)", "cividis", _FLOOR_DB, 0)
        caption = (
            f"{LINES[layout]['label']}: the power of each beam at each port. Off the diagonal "
            "it is interference."
        )
        yield f"received-power-{layout}", caption, figure
    if len(levels) == 2:
        change = levels["best"] - levels["baseline"]
        reach = max(np.abs(change).max(), 0.1)
        figure = _matrix(change, "Winner minus baseline (dB)", "RdBu", -reach, reach)
        stronger = int((np.diagonal(change) > 0).sum())
        caption = f"Their difference. The winner is stronger at {stronger} of {len(change)} ports."
        yield "received-power-difference", caption, figure


def _matrix(values: np.ndarray, label: str, colours: str, low: float, high: float) -> Figure:
    figure, axes = new_plot("Beam", "Receiving port", grid=False)
    extent = (0.5, len(values) + 0.5, len(values) + 0.5, 0.5)
    image = axes.imshow(values, colours, vmin=low, vmax=high, extent=extent, interpolation="none")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))
    colour_bar(figure, image, label)
    return figure
