"""Brings a finished run up to the settings and inputs that do not decide its search."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from cdta_gpu.assess.details import input_details
from cdta_gpu.assess.validation import validate
from cdta_gpu.config.schema import Config
from cdta_gpu.results import folder as files
from cdta_gpu.results.records import scored_from_json, to_json
from cdta_gpu.results.run_result import RunResult, load_search
from cdta_gpu.results.stored_files import Arrays, DamagedFileError, read_arrays, write_arrays
from cdta_gpu.results.summary import INPUT_NOTES
from cdta_gpu.search.context import RunContext
from cdta_gpu.support.notes import about, distinct, reworded, text_of
from cdta_gpu.workflows.finishing import write_layouts
from cdta_gpu.workflows.simulate import outdated_simulation

_REVISED_SECTIONS = ("title", "array", "validation", "system", "emission", "design")


def is_up_to_date(context: RunContext, result: RunResult) -> bool:
    """Whether a finished run has all of this run's settings, notes and simulation."""
    config, stored, summary = context.config, result.config, result.summary
    return (
        all(getattr(config, x) == getattr(stored, x) for x in _REVISED_SECTIONS)
        and [x.name for x in context.sources] == [x["name"] for x in summary["scenarios"]]
        and set(_revised_notes(context, summary)) == set(summary["notes"])
        and not outdated_simulation(context, summary)
    )


def revise(context: RunContext, config: Config) -> None:
    """`config` is the one to record. The summary is written last, as in a new run."""
    folder, monitor, scenarios = context.folder, context.monitor, context.scenarios
    result, names = load_search(folder.path), [scenario.name for scenario in scenarios]
    details = _revised_details(context)
    for note in (*context.input_notes, *context.notes):
        if note not in result.summary["notes"]:
            monitor.note(note)
    if not details and is_up_to_date(context, result) and _has_layouts(result):
        monitor.note(f"{folder.path} already holds this search, finished.")
        folder.clear_drafts()
        folder.discard_incomplete_report()
        return
    monitor.note(f"{folder.path} already holds this search. What follows it is brought up to date.")
    with folder.lock():
        summary = dict(result.summary)
        if config.validation != result.config.validation:
            validation, stress = validate(
                config, scenarios, result.leaders, result.baseline, monitor
            )
            summary |= {"validation": validation, "stress": stress}
            summary["gain_in_sample_only"] = not validation
        if details or config.array != result.config.array:
            summary |= _with_side_lobes(context, result)
        summary = _renamed(summary | outdated_simulation(context, summary), names)
        summary |= {"notes": _revised_notes(context, summary), INPUT_NOTES: context.input_notes}
        as_searched = {"search": result.config.search, "compute": result.config.compute}
        summary |= {"title": config.title, "config": config.model_copy(update=as_searched)}

        folder.discard_report()
        if details:
            write_arrays(folder.path / files.DETAILS, details)
        write_layouts(folder.path, config, summary["leaders"])
        files.write_json(folder.path / files.SUMMARY, to_json(summary))


def _revised_notes(context: RunContext, summary: dict[str, Any]) -> list[str]:
    """The notes of the present channels and settings, and then the search's own.

    Earlier releases did not list the former, and did not mark warnings.
    """
    outdated = [*summary.get(INPUT_NOTES, ()), *map(text_of, context.input_notes)]
    others = [note for note in summary["notes"] if note not in outdated]
    return list(distinct([*context.input_notes, *others]))


def _with_side_lobes(context: RunContext, result: RunResult) -> dict[str, Any]:
    """The summary's layouts, with the side lobes of the present scan and elements."""
    array, summary = context.config.array, result.summary

    def revised(stored: dict[str, Any]) -> dict[str, Any]:
        scored = scored_from_json(stored, array.columns, array.rows, result.search_tilt_deg)
        return stored | {"side_lobe_db": context.evaluator.with_side_lobe(scored).side_lobe_db}

    single = {k: revised(x) for k in ("best", "baseline", "nearest_miss") if (x := summary.get(k))}
    return single | {"leaders": list(map(revised, summary["leaders"]))}


def _revised_details(context: RunContext) -> Arrays | None:
    """All of `details.npz`, if the element's pattern or the users' positions have changed."""
    if all(scenario.model for scenario in context.scenarios) and not context.config.array.element:
        return None
    stored = read_arrays(context.folder.path / files.DETAILS)
    inputs = input_details(context.config, context.scenarios)
    if all(name in stored and _is_close(stored[name], new) for name, new in inputs.items()):
        return None
    return stored | inputs


def _is_close(old: np.ndarray, new: np.ndarray) -> bool:
    """Equal, but for what another processor may round differently."""
    return old.shape == new.shape and np.allclose(old, new, rtol=1e-5, atol=1e-6, equal_nan=True)


def _has_layouts(result: RunResult) -> bool:
    try:
        return "layouts" in files.read_json(result.folder / files.LAYOUTS)
    except DamagedFileError:
        return False


def _renamed(summary: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """A copy of the summary with these names for its scenarios."""
    summary = copy.deepcopy(summary)
    prefixes = {f"{x['name']}: ": name for x, name in zip(summary["scenarios"], names, strict=True)}
    for notes in (summary["notes"], summary.get(INPUT_NOTES, [])):
        for place, text in enumerate(map(text_of, notes)):
            if old := max(filter(text.startswith, prefixes), key=len, default=None):
                notes[place] = about(prefixes[old], reworded(notes[place], text.removeprefix(old)))
    layouts = [summary.get(key) for key in ("best", "baseline", "nearest_miss")]
    for holder in filter(None, [summary, *layouts, *summary["leaders"]]):
        for entry, name in zip(holder["scenarios"], names, strict=True):
            entry["name"] = name
    return summary
