"""The pages of a run, a simulation and a sweep."""

from pathlib import Path
from typing import Any

from cdta_gpu.config.schema import Config
from cdta_gpu.report.design_by_site import has_several_sites
from cdta_gpu.report.feed_charts import feed_charts
from cdta_gpu.report.guided_charts import guided_charts
from cdta_gpu.report.layout_charts import layout_charts
from cdta_gpu.report.pattern_charts import Beams, pattern_charts, steer_all
from cdta_gpu.report.run_answer import run_answer
from cdta_gpu.report.saving import save_page
from cdta_gpu.report.search_charts import search_charts, stress_charts
from cdta_gpu.report.style import Chart, house_style
from cdta_gpu.report.sweep_answer import stored_answer
from cdta_gpu.report.sweep_charts import sweep_charts
from cdta_gpu.report.sweep_tables import TABLE_CAPTION, main_table, points_table
from cdta_gpu.report.sweep_wording import plain_label
from cdta_gpu.report.system_charts import system_charts
from cdta_gpu.report.system_facts import limits
from cdta_gpu.report.system_tables import further_tables, system_table
from cdta_gpu.report.system_wording import simulation_answer
from cdta_gpu.report.tables import (
    leaders_table,
    patterns_table,
    signed_table,
    statistics_table,
    stress_rows,
)
from cdta_gpu.report.units import Units
from cdta_gpu.report.user_charts import user_charts
from cdta_gpu.report.wording import describe_scenarios, link_in_words, number
from cdta_gpu.results.folder import DETAILS, Arrays, read_arrays
from cdta_gpu.results.run_result import RunResult
from cdta_gpu.results.simulation_folder import SimulationFolder
from cdta_gpu.results.sweep_records import RatedLayout, SweepPoint, is_simulated
from cdta_gpu.results.sweep_result import SweepResult
from cdta_gpu.results.system_records import SimulatedLayout, Simulation, chosen_entry
from cdta_gpu.support.cores import serial_blas
from cdta_gpu.tiling.picture import as_svg


def write_page(result: RunResult) -> Path:
    charts, details, beams = draw_figures(result, every=False)
    summary = result.summary
    return save_page(
        result.folder,
        "report.html.j2",
        charts,
        title=summary["title"] or "Tiling search",
        summary=summary,
        answer=run_answer(result),
        network=result.system and _network(result.system, result.config),
        stress=stress_rows(result),
        leaders=leaders_table(result),
        descriptions=describe_scenarios(result),
        statistics=[statistics_table(details, n + 1) for n in range(len(summary["scenarios"]))],
        patterns=patterns_table(result, beams),
        config=summary["config"],
    )


@serial_blas()
def draw_figures(result: RunResult, every: bool = True) -> tuple[list[Chart], Arrays, Beams]:
    """The charts, with the stored details and the beams that they were drawn from.

    Without `every`, maps of interference are left out where there is none.
    """
    details = read_arrays(result.folder / DETAILS)
    beams = steer_all(result, details)
    with house_style():
        charts: list[Chart] = []
        if result.system:
            charts += feed_charts(result.system, result.config.array, details["element_field"])
            charts += system_charts(result.system)
        charts += [*layout_charts(result), *stress_charts(result), *search_charts(result, details)]
        charts += guided_charts(result, details)
        for n in range(len(result.summary["scenarios"])):
            charts += user_charts(result, details, n + 1, every)
        charts += pattern_charts(beams)
    return charts, details, beams


def write_simulation_page(folder: Path, simulation: Simulation, config: Config) -> Path:
    field = SimulationFolder(folder).element_field()
    with house_style():
        charts = [*feed_charts(simulation, config.array, field), *system_charts(simulation)]
    return save_page(
        folder,
        "simulation.html.j2",
        charts,
        title=config.title or "Simulation",
        answer=simulation_answer(simulation),
        network=_network(simulation, config) | {"limits": ""},
        config=config.model_dump(mode="json"),
    )


def _network(simulation: Simulation, config: Config) -> dict[str, Any]:
    chosen, aspect, units = chosen_entry(simulation), config.array.aspect, Units.of(simulation)
    return {
        "table": signed_table(*system_table(simulation)),
        "further": [signed_table(*table) for table in further_tables(simulation)],
        "layouts": [_simulated(entry, units, aspect, 150) for entry in simulation.distinct],
        "recommended": _simulated(chosen, units, aspect, 300, "Recommended: "),
        "limits": limits(simulation),
    }


def _simulated(
    entry: SimulatedLayout, units: Units, aspect: float, size_px: int, prefix: str = ""
) -> dict[str, Any]:
    tilt = f"Downtilt {number(round(entry.electrical_downtilt_deg, 2), 'g')}°"
    lobe = [f"Side lobe {number(entry.side_lobe_db, '+z.1f')} dB"] * (
        entry.side_lobe_db is not None
    )
    return {
        "name": prefix + entry.name,
        "picture": as_svg(entry.layout.grid, aspect, size_px),
        "facts": [
            f"Typical user {units.down(entry.geometric_mean_user_rate)}\u00a0{units.name}",
            tilt,
            *lobe,
        ],
    }


def write_sweep_page(result: SweepResult) -> Path:
    summary, points = result.summary, result.points
    with house_style():
        charts = list(sweep_charts(points))
    config = Config.model_validate(summary["config"])
    varied = {key.split(".")[0] for point in points for key in point.settings}
    return save_page(
        result.folder,
        "sweep.html.j2",
        charts,
        title=summary["title"] or "Sweep",
        summary=summary,
        answer=stored_answer(result),
        main=(is_simulated(points) or has_several_sites(points))
        and signed_table(*main_table(result)),
        limits=next((limits(x.system) for x in points if x.system and is_simulated(points)), ""),
        points=signed_table(TABLE_CAPTION, *points_table(points, result.differences)),
        cards=[_card(point, summary["notes"]) for point in points],
        link=None if config.scenarios or "link" in varied else link_in_words(config.link),
        config=summary["config"],
    )


def _card(point: SweepPoint, told: list[str]) -> dict[str, Any]:
    layouts = [_layout(x, point) for x in (point.found, point.regular) if x]
    if point.system and (chosen := point.recommended):
        other = next((x for x in point.system.layouts if x.layout != chosen.layout), None)
        units = Units.of(point.system)
        layouts = [_simulated(chosen, units, point.aspect, 150, "Recommended: ")]
        layouts += [_simulated(other, units, point.aspect, 150)] if other else []
    return {
        "label": plain_label(point.settings),
        "message": point.message,
        "notes": [note for note in point.notes if note not in told],
        "folder": point.folder,
        "layouts": layouts,
    }


def _layout(rated: RatedLayout, point: SweepPoint) -> dict[str, Any]:
    def counted(count: int, noun: str) -> str:
        return f"{count} {noun}{'s' * (count != 1)}"

    shapes = counted(rated.shapes, "tile shape")
    if rated.orientations != rated.shapes:
        shapes += f" in {counted(rated.orientations, 'orientation')}"
    lobe = f"Side lobe {number(rated.side_lobe_db, '+z.1f')}\u00a0dB"
    facts = [f"{rated.mean_sum_rate:.1f} bit/s/Hz", shapes]
    facts += ["No side lobe" if rated.side_lobe_db is None else lobe]
    if rated.electrical_downtilt_deg:
        facts.append(f"Downtilt {number(rated.electrical_downtilt_deg, 'g')}°")
    return {
        "name": "Best found" if rated is point.found else f"Regular: {rated.name}",
        "picture": as_svg(rated.layout.grid, point.aspect, 150),
        "facts": facts + ["Misses coverage"] * (not rated.covers),
    }
