"""Exports one layout of a finished run."""

from pathlib import Path

from pydantic import ValidationError

from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.channel.tr38901.path_loss import LIGHT_SPEED_M_PER_S
from cdta_gpu.results import folder as files
from cdta_gpu.results.export import export_layout
from cdta_gpu.results.run_result import RunResult
from cdta_gpu.study.sources import USUAL_FREQUENCY_HZ, carrier_hz
from cdta_gpu.support.errors import InputError


def export_run(
    result: RunResult, path: Path, rank: int | None, index: int | None, frequency_hz: float | None
) -> tuple[list[Path], list[str]]:
    """The files written, and notes for the user."""
    if path.resolve() in [
        (result.folder / name).resolve() for name in (files.MANIFEST, files.SUMMARY, files.LAYOUTS)
    ]:
        raise InputError(f"{path} is part of the run itself. Choose another name with --out.")
    if rank is not None and index is not None:
        raise InputError("Give either --rank or --index, not both.")
    if index is None:
        rank = 1 if rank is None else rank
        if not 1 <= rank <= len(result.leaders):
            raise InputError(
                f"The run has {len(result.leaders)} leaders that meet coverage, so none of rank "
                f"{rank}. Give another --rank, or any tiling with --index."
            )
        layout = result.leaders[rank - 1].layout
    else:
        layout = result.layout(index)
    own_tilts_deg = (x.electrical_downtilt_deg for x in result.leaders if x.layout == layout)
    tilt_deg = next(own_tilts_deg, result.search_tilt_deg)

    notes = []
    built_in = any(scenario["built_in"] for scenario in result.summary["scenarios"])
    if frequency_hz is None and not (frequency_hz := carrier_hz(result.config, built_in)):
        frequency_hz = USUAL_FREQUENCY_HZ
        notes.append(
            "Positions in metres assume 3.5 GHz. Give another carrier with --frequency-hz."
        )
    _check_carrier(frequency_hz)
    is_winner = result.best is not None and layout == result.best.layout
    if not is_winner:
        notes.append("Weights are stored for the winner only, so none are written.")
    array, wavelength_m = result.config.array, LIGHT_SPEED_M_PER_S / frequency_hz
    if tilt_deg:
        notes.append(
            f"The electrical downtilt of {tilt_deg:g}° is fixed in the feed, not in the weights: "
            "apply each element's phase_deg, which a .mat's feed includes."
        )
    spacings_m = (
        array.spacing_y_wavelengths * wavelength_m,
        array.spacing_z_wavelengths * wavelength_m,
    )
    weights = result.weights() if is_winner else None
    return export_layout(path, layout, *spacings_m, frequency_hz, weights, tilt_deg), notes


def _check_carrier(frequency_hz: float) -> None:
    """As the setting `channel.frequency_hz` is checked."""
    try:
        Scenario.model_validate({"frequency_hz": frequency_hz})
    except ValidationError as error:
        problem = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(f"--frequency-hz cannot be {frequency_hz:g}: {problem}.") from None
