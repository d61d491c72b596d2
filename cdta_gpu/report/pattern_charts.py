"""Far-field figures of the winner and the baseline."""

from collections.abc import Iterator
from itertools import product

from cdta_gpu.assess.array_pattern import ANGLES_DEG, ArrayPattern, Beam
from cdta_gpu.config.scan import Direction
from cdta_gpu.report.style import INK, LINES, Chart, colour_bar, legend, new_figure, new_plot
from cdta_gpu.results.folder import Arrays
from cdta_gpu.results.recorded_designs import design_of
from cdta_gpu.results.run_result import RunResult

_RANGE_DB = 40

Beams = dict[Direction, dict[str, Beam]]


def steer_all(result: RunResult, details: Arrays) -> Beams:
    """Each layout is at its own tilt.

    Of a scan, only the corners are shown, and then each layout's worst beam, the winner's last.
    """
    designs = {
        name: design_of(scored, result.config.array)
        for name, scored in (("best", result.best), ("baseline", result.baseline))
        if scored
    }
    pattern = ArrayPattern(result.config.array, details["element_field"])
    directions = list(pattern.beams_deg if designs else ())
    if result.config.array.scan and designs:
        ends = ((min(angles), max(angles)) for angles in zip(*directions, strict=True))
        directions = [(azimuth, elevation) for azimuth, elevation in product(*ends)]
        for design in reversed(designs.values()):
            if levels := pattern.side_lobes_db(design):
                worst = max(levels, key=levels.__getitem__)
                directions = [*(x for x in directions if x != worst), worst]
    return {
        direction: {name: pattern.steer(design, *direction) for name, design in designs.items()}
        for direction in directions
    }


def direction_name(direction: Direction) -> str:
    return "azimuth {:g}°, elevation {:g}°".format(*direction).replace("-", "−")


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

    direction = list(beams)[-1]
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
