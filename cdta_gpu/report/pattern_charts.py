"""Far-field figures of the winner and the baseline."""

from collections.abc import Iterator

from cdta_gpu.assess.array_pattern import ANGLES_DEG, STEERING_DEG, ArrayPattern, Beam
from cdta_gpu.report.style import INK, LINES, Chart, colour_bar, legend, new_figure, new_plot
from cdta_gpu.results.folder import Arrays
from cdta_gpu.results.run_result import RunResult

_RANGE_DB = 40

Beams = dict[tuple[int, int], dict[str, Beam]]


def steer_all(result: RunResult, details: Arrays) -> Beams:
    """Each layout is at its own tilt."""
    layouts = {"best": result.best, "baseline": result.baseline}
    pattern, beams = ArrayPattern(result.config.array, details["element_field"]), {}
    for direction in STEERING_DEG if result.best or result.baseline else ():
        beams[direction] = {
            name: pattern.steer(scored.layout, scored.electrical_downtilt_deg, *direction)
            for name, scored in layouts.items()
            if scored
        }
    return beams


def direction_name(direction: tuple[int, int]) -> str:
    return "azimuth {}°, elevation {}°".format(*direction).replace("-", "−")


def pattern_charts(beams: Beams) -> Iterator[Chart]:
    if not beams:
        return
    top = max(beam.pattern_dbi.max() for pair in beams.values() for beam in pair.values())
    ticks = range(-90, 91, 45)
    for number, (direction, pair) in enumerate(beams.items(), 1):
        figure = new_figure(left=0.65)
        across, up = figure.subplots(1, 2, sharey=True)
        for layout, beam in pair.items():
            across.plot(ANGLES_DEG, beam.pattern_dbi[beam.peak[0]], lw=1.2, **LINES[layout])
            up.plot(ANGLES_DEG, beam.pattern_dbi[:, beam.peak[1]], lw=1.2, **LINES[layout])
        across.set(ylabel="Gain (dBi)", ylim=(top - _RANGE_DB, top + 2))
        for axes, label in ((across, "Azimuth (°)"), (up, "Elevation (°)")):
            axes.set(xlabel=label, xticks=ticks)
            axes.grid()
        legend(figure, across)
        caption = f"Cuts through the main lobe, steered to {direction_name(direction)}."
        yield Chart(f"pattern-cuts-{number}", "patterns", caption, figure)

    direction = STEERING_DEG[-1]
    for layout, beam in beams[direction].items():
        figure, axes = new_plot("Azimuth (°)", "Elevation (°)", grid=False)
        image = axes.imshow(
            beam.pattern_dbi,
            "cividis",
            vmin=top - _RANGE_DB,
            vmax=top,
            origin="lower",
            interpolation="none",
            extent=(-90, 90, -90, 90),
        )
        axes.plot(*direction, "+", color=INK)
        axes.set(xticks=ticks, yticks=ticks)
        colour_bar(figure, image, "Gain (dBi)")
        caption = f"{LINES[layout]['label']}, steered to {direction_name(direction)}."
        yield Chart(f"pattern-map-{layout}", "patterns", caption, figure)
