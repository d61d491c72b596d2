"""The folder of `cdta simulate`: its finished drops, and its result."""

from contextlib import AbstractContextManager, suppress
from pathlib import Path

import numpy as np

from cdta_gpu.config.schema import Config
from cdta_gpu.results import folder as files
from cdta_gpu.results.folder import SIMULATION, SWEEP
from cdta_gpu.results.records import to_json
from cdta_gpu.results.stored_files import POINTS, DamagedFileError, write_arrays
from cdta_gpu.results.system_records import Simulation
from cdta_gpu.support.errors import InputError

_ELEMENT = "element.npz"


class SimulationFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    @property
    def finished(self) -> bool:
        return (self.path / SIMULATION).exists()

    def check(self) -> None:
        """Refuses a folder that holds anything else which a simulation would replace or spoil."""
        taken = [files.MANIFEST, files.SUMMARY, SWEEP, POINTS]
        for name in taken + [files.REPORT, files.FIGURES] * (not self.finished):
            if (self.path / name).exists():
                raise InputError(
                    f"{self.path} is not a simulation's folder, but holds {name}. Choose another "
                    "folder with --out."
                )
        if self.finished:  # a newer format is refused, and a damaged result is made again
            with suppress(DamagedFileError):
                files.read_json(self.path / SIMULATION)

    def lock(self) -> AbstractContextManager[None]:
        return files.RunFolder(self.path).lock()

    def finish(self, simulation: Simulation, config: Config, element_field: np.ndarray) -> None:
        """The element's field is kept, so that the page can be drawn without its pattern files."""
        files.RunFolder(self.path).discard_report()
        write_arrays(self.path / _ELEMENT, {"element_field": element_field})
        files.write_json(self.path / SIMULATION, to_json(simulation) | {"config": to_json(config)})

    def element_field(self) -> np.ndarray | None:
        """None in the folders of the first release that had any."""
        path = self.path / _ELEMENT
        return files.read_arrays(path)["element_field"] if path.exists() else None

    def read(self) -> tuple[Simulation, Config]:
        content = files.read_json(self.path / SIMULATION)
        try:
            config = Config.model_validate(content["config"])
            return Simulation.from_json(content, config.array.columns, config.array.rows), config
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"{self.path / SIMULATION} is damaged. Repeat its `cdta simulate`, which finds the "
                "finished drops again."
            ) from None
