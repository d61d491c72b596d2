"""The failures a user can meet. Each message names the cause and the remedy."""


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


def raise_if_interrupted(error: BaseException | None) -> None:
    """A library that is loading can turn Ctrl-C into an ImportError, or into any other error."""
    while error:
        if isinstance(error, KeyboardInterrupt):
            raise error
        error = error.__cause__ or error.__context__
