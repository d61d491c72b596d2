"""The base of every settings class."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationInfo


class Settings(BaseModel):
    """Frozen settings that refuse unknown keys, NaN and infinity."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    folder = (info.context or {}).get("folder", Path.cwd())
    return (folder / path.expanduser()).absolute()


InputPath = Annotated[Path, AfterValidator(_beside_config)]
"""A path, taken relative to the config file that names it."""


def _unquoted(value: Any) -> Any:
    return int(value) if value in ("1", "2") else value


Polarisations = Annotated[Literal[1, 2], BeforeValidator(_unquoted)]
"""The number of ports at one end of the link."""
