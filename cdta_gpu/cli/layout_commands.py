"""The commands that count tilings and score given layouts."""

from collections.abc import Iterable
from typing import Annotated, Any

import typer

from cdta_gpu import api
from cdta_gpu.cli import display
from cdta_gpu.cli.common import (
    ConfigArgument,
    JsonOption,
    SetOption,
    TilingOption,
    print_notes,
    reporting_failures,
    show,
    working,
)
from cdta_gpu.config.loading import load_config
from cdta_gpu.results.records import to_json
from cdta_gpu.study.candidates import no_tiling_message
from cdta_gpu.support.errors import NoTilingError
from cdta_gpu.support.notes import about, is_warning
from cdta_gpu.workflows.layout_sources import name_designs


def count(config: ConfigArgument, settings: SetOption = None, as_json: JsonOption = False) -> None:
    """Count the tilings without listing them."""
    with reporting_failures(as_json):
        checked = load_config(config, settings or ())
        with working("Counting the tilings"):
            tilings = api.count(checked)
        show(as_json, {"tilings": tilings}, f"{tilings:,} tilings")
        if not tilings:
            print_notes([no_tiling_message(checked)])
            raise typer.Exit(NoTilingError.exit_status)


def _print_notes(notes: Iterable[str], as_json: bool) -> None:
    """In text, the warnings stand beside the table instead."""
    print_notes(note for note in notes if as_json or not is_warning(note))


def _evaluation_json(evaluation: api.Evaluation, names: list[str]) -> dict[str, Any]:
    pairs = zip(names, evaluation.layouts, strict=True)
    return {
        "layouts": [{"name": name, **to_json(scored)} for name, scored in pairs],
        "baseline": to_json(evaluation.baseline),
        "notes": evaluation.notes,
    }


def evaluate(
    config: ConfigArgument,
    tiling: TilingOption,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Score given layouts with the reference."""
    with reporting_failures(as_json):
        checked = load_config(config, settings or ())
        with working("Scoring the layouts"):
            named = name_designs(checked, tiling or [])
            evaluation, names = api.evaluate_designs(checked, named), [name for name, _ in named]
        _print_notes(evaluation.notes, as_json)
        show(
            as_json,
            _evaluation_json(evaluation, names),
            display.evaluation_text(evaluation, names, checked.emission.windows),
        )


def compare(
    configs: Annotated[list[str], typer.Argument(metavar="CONFIG...", help="The scenarios.")],
    tiling: TilingOption,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Score given layouts in each of several scenarios."""
    with reporting_failures(as_json):
        checked = {config: load_config(config, settings or ()) for config in configs}
        with working("Scoring the layouts"):
            names = [name for name, _ in name_designs(checked[configs[0]], tiling or [])]
            results = api.compare(checked, tiling or [])
        _print_notes([about(name, x) for name, own in results.items() for x in own.notes], as_json)
        content = {name: _evaluation_json(result, names) for name, result in results.items()}
        show(as_json, {"scenarios": content}, display.comparison_text(results, names))
