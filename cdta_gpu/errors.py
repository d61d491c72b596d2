"""The failures a user can meet. Each message names the cause and the remedy."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cdta_gpu.results.records import ScoredLayout


class CdtaError(Exception):
    """Base of every error the package raises on purpose."""

    exit_status = 1


class InputError(CdtaError, ValueError):
    """A setting, file or argument cannot be used as given."""

    exit_status = 2


class BackendUnavailableError(InputError):
    """The backend or device that was asked for cannot run on this machine."""


class NoTilingError(CdtaError):
    """The tiles cannot cover the aperture."""

    exit_status = 3


class AccuracyError(CdtaError):
    """A backend's scores disagree with the reference, so its ranking cannot be trusted."""


class StorageError(CdtaError):
    """A result could not be written."""


class SearchInterrupted(KeyboardInterrupt):
    """Ctrl-C during a search. The same call on the same folder goes on from what is stored.

    Attributes:
        evaluated: how many tilings are scored and stored.
        best: the best of them that meets coverage, by the backend's own figures.
    """

    def __init__(self, evaluated: int, best: "ScoredLayout | None") -> None:
        super().__init__(f"stopped after {evaluated:,} tilings")
        self.evaluated, self.best = evaluated, best
