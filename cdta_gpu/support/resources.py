"""Locates the data folders that ship with the package."""

from pathlib import Path
from typing import Literal


def shipped_folder(name: Literal["configs", "kernels"]) -> Path:
    """The folder inside an installed package, or beside the package in a checkout."""
    package = Path(__file__).parents[1]
    return package / name if (package / name).is_dir() else package.parent / name
