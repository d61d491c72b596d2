"""Writes a layout, and its beam weights, for other tools: CSV, JSON or a MATLAB file."""

import json
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
from pydantic import ValidationError

from cdta_gpu.channel.panel import Panel, element_offsets_wavelengths, tilt_phase_rad
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.channel.tr38901.path_loss import LIGHT_SPEED_M_PER_S
from cdta_gpu.study.design import Design
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.storage import atomic_write
from cdta_gpu.tiling.files.reading import EXPORT_VERSION, JSON_FORMAT
from cdta_gpu.tiling.layout import Layout, in_ura_order

WEIGHT_AXES = ("drop", "beam", "polarisation", "subarray")

_JSON_WEIGHTS_START = b'{"format": "cdta-weights"'
_MAX_MAT_VARIABLE_BYTES = 2**31 - 1


@dataclass(frozen=True)
class _ExportedPanel:
    design: Design
    array: Panel
    frequency_hz: float

    @property
    def layout(self) -> Layout:
        return self.design.layout

    @property
    def tilt_deg(self) -> float:
        return self.design.tilt_deg or 0.0

    @property
    def spacing_y_m(self) -> float:
        return self.array.spacing_y_wavelengths * (LIGHT_SPEED_M_PER_S / self.frequency_hz)

    @property
    def spacing_z_m(self) -> float:
        return self.array.spacing_z_wavelengths * (LIGHT_SPEED_M_PER_S / self.frequency_hz)

    @property
    def format_version(self) -> int:
        """The lowest whose readers miss nothing: 2 with a tilt, and 3 with a shaped feed."""
        if self.design.weights is not None:
            return EXPORT_VERSION
        return 2 if self.tilt_deg else 1

    @property
    def amplitudes(self) -> np.ndarray:
        """(row from the bottom, column), of unit norm in each sub-array."""
        return np.abs(self._weights)

    @property
    def phases_deg(self) -> np.ndarray:
        """(row from the bottom, column): the feed's own, plus the tilt's, which is not wrapped."""
        z_wavelengths = element_offsets_wavelengths(self.array)[:, 2].reshape(self._weights.shape)
        phases_rad = np.angle(self._weights) + tilt_phase_rad(z_wavelengths, self.tilt_deg)
        return np.degrees(phases_rad) + 0.0  # never −0

    @property
    def _weights(self) -> np.ndarray:
        return self.design.at_tilt(0).excitations(self.array).reshape(self.layout.grid.shape)

    @property
    def positions_m(self) -> np.ndarray:
        """(row from the bottom, column, xyz), about the centre of the grid."""
        row, column = np.indices((self.layout.rows, self.layout.columns))
        y = (column - (self.layout.columns - 1) / 2) * self.spacing_y_m
        z = (row - (self.layout.rows - 1) / 2) * self.spacing_z_m
        return np.stack([np.zeros_like(y), y, z], axis=-1)

    def elements(self) -> list[dict[str, float]]:
        """One record for each element, in the order of the aggregation vector."""
        grid, positions, phases_deg = self.layout.grid, self.positions_m, self.phases_deg
        amplitudes = self.amplitudes
        # A shaped feed's phases do not show its tilt exactly, so its table states that.
        tilt = {} if self.design.weights is None else {"electrical_downtilt_deg": self.tilt_deg}
        return [
            {
                "column": column,
                "row": row,
                "subarray": int(grid[row, column]),
                "y_m": float(positions[row, column, 1]),
                "z_m": float(positions[row, column, 2]),
                "amplitude": float(amplitudes[row, column]),
                "phase_deg": float(phases_deg[row, column]),
                **tilt,
            }
            for row, column in np.argwhere(grid).tolist()
        ]


def export_design(
    path: str | Path,
    design: Design,
    array: Panel,
    frequency_hz: float,
    weights: np.ndarray | None = None,
) -> list[Path]:
    """Writes the format that the suffix names, and returns the files written.

    Args:
        weights: complex (drop, beam, tx polarisation, sub-array). An element's excitation is its
            sub-array's weight times its own in the feed. A .mat holds them; beside a CSV or JSON
            layout they go to `<name>-weights`, so that the layout stays small enough to read back.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".json", ".mat"):
        raise InputError(f"{path} names no export format. End it in .csv, .json or .mat.")
    _check_carrier(frequency_hz)
    panel = _ExportedPanel(design, array, float(frequency_hz))
    if weights is not None:
        weights = _checked(weights, design.layout)

    if suffix == ".mat":
        with atomic_write(path) as file:
            _write_mat(file, panel, weights)
        return [path]
    weights_path = _weights_path(path)
    with ExitStack() as drafts:  # neither file is replaced until both are written
        file = drafts.enter_context(atomic_write(path))
        if suffix == ".csv":
            _write_csv(file, panel)
        else:
            _write_json(file, panel, None if weights is None else weights_path.name)
        file.flush()
        if weights is not None:
            file = drafts.enter_context(atomic_write(weights_path))
            if suffix == ".csv":
                _write_csv_weights(file, weights)
            else:
                _write_json_weights(file, weights, panel.format_version)
    return [path] if weights is None else [path, weights_path]


def _weights_path(path: Path) -> Path:
    return path.with_stem(f"{path.stem}-weights")


def remove_earlier_weights(path: Path) -> list[str]:
    """An earlier export's weights would be taken for those of the new layout. Returns notes."""
    earlier = _weights_path(path)
    if path.suffix.lower() == ".mat" or not earlier.is_file():
        return []
    with earlier.open("rb") as file:
        is_ours = file.read(64).startswith((",".join(WEIGHT_AXES).encode(), _JSON_WEIGHTS_START))
    if not is_ours:
        return [f"{earlier} was not written by this export, and does not belong to {path}."]
    earlier.unlink()
    return [f"{earlier} held the weights of the export that was replaced, and was removed."]


def _checked(weights: np.ndarray, layout: Layout) -> np.ndarray:
    array = np.asarray(weights)
    if array.ndim != 4 or array.shape[2] not in (1, 2) or array.shape[3] != layout.subarrays:
        raise InputError(
            f"The weights have shape {array.shape}. Give (drop, beam, tx polarisation, sub-array) "
            f"with 1 or 2 polarisations and this layout's {layout.subarrays} sub-arrays."
        )
    if array.dtype.kind not in "iufc" or not np.isfinite(array).all():
        raise InputError("The weights are not all finite numbers. Check how they were made.")
    return array.astype(complex, copy=False)


def _write_csv(file: BinaryIO, panel: _ExportedPanel) -> None:
    elements = panel.elements()
    lines = [",".join(elements[0]), *(",".join(map(repr, e.values())) for e in elements)]
    file.write(("\n".join(lines) + "\n").encode())


def _write_csv_weights(file: BinaryIO, weights: np.ndarray) -> None:
    file.write((",".join((*WEIGHT_AXES, "real", "imag")) + "\n").encode())
    places = [f"{beam},{pol},{index + 1}" for beam, pol, index in np.ndindex(weights.shape[1:])]
    for drop, values in enumerate(weights):
        pairs = zip(places, values.ravel().tolist(), strict=True)
        file.write("".join(f"{drop},{at},{w.real!r},{w.imag!r}\n" for at, w in pairs).encode())


def _write_json(file: BinaryIO, panel: _ExportedPanel, weights_file: str | None) -> None:
    layout = panel.layout
    content = {
        "format": JSON_FORMAT,
        "format_version": panel.format_version,
        "columns": layout.columns,
        "rows": layout.rows,
        "subarrays": layout.subarrays,
        "spacing_y_m": panel.spacing_y_m,
        "spacing_z_m": panel.spacing_z_m,
        "frequency_hz": panel.frequency_hz,
        "electrical_downtilt_deg": panel.tilt_deg,
        "weights_file": weights_file,
        "aggregation": layout.aggregation,
        "elements": panel.elements(),
    }
    file.write((json.dumps(content, indent=2, default=int) + "\n").encode())


def _write_json_weights(file: BinaryIO, weights: np.ndarray, format_version: int) -> None:
    content = {
        "format": "cdta-weights",
        "format_version": format_version,
        "axes": WEIGHT_AXES,
        "real": weights.real.tolist(),
        "imag": weights.imag.tolist(),
    }
    file.write((json.dumps(content) + "\n").encode())


def _write_mat(file: BinaryIO, panel: _ExportedPanel, weights: np.ndarray | None) -> None:
    import scipy.io

    layout = panel.layout
    labels = in_ura_order(layout.grid)
    selection = (np.arange(1, layout.subarrays + 1)[:, None] == labels).astype(float)
    feed = selection * in_ura_order(panel.amplitudes)
    phases_deg = in_ura_order(panel.phases_deg)
    content = {
        "format_version": float(panel.format_version),
        "array_size": np.array([layout.rows, layout.columns], float),
        "element_spacing_m": np.array([panel.spacing_z_m, panel.spacing_y_m]),
        "frequency_hz": panel.frequency_hz,
        "labels": layout.grid[::-1].astype(float),
        "selection": selection,
        "feed": feed * np.exp(1j * np.radians(phases_deg)) if phases_deg.any() else feed,
        "electrical_downtilt_deg": panel.tilt_deg,
        "phase_deg": phases_deg,
        "element_present": labels > 0,
        "element_position_m": panel.positions_m[::-1].transpose(2, 1, 0).reshape(3, -1),
    }
    if weights is not None:
        if weights.nbytes > _MAX_MAT_VARIABLE_BYTES:
            raise InputError(
                "The weights are over the 2 GiB that a .mat variable holds. Export fewer drops."
            )
        content["weights"] = weights
    scipy.io.savemat(file, content, oned_as="row", do_compression=True)


def _check_carrier(frequency_hz: float) -> None:
    """As the setting `channel.frequency_hz` is checked."""
    try:
        Scenario.model_validate({"frequency_hz": frequency_hz})
    except ValidationError as error:
        problem = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(f"--frequency-hz cannot be {frequency_hz:g}: {problem}.") from None
