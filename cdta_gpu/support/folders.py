"""Locates the data folders that ship with the package, and the cache of compiled code."""

import os
from pathlib import Path
from typing import Literal

import platformdirs


def shipped_folder(name: Literal["configs", "kernels"]) -> Path:
    """The folder inside an installed package, or beside the package in a checkout."""
    package = Path(__file__).parents[1]
    return package / name if (package / name).is_dir() else package.parent / name


def cache_root() -> Path:
    return Path(os.environ.get("CDTA_CACHE_DIR") or platformdirs.user_cache_dir("cdta-gpu"))
