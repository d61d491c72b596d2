"""Where compiled code is kept between runs."""

import os
from pathlib import Path

import platformdirs


def cache_root() -> Path:
    return Path(os.environ.get("CDTA_CACHE_DIR") or platformdirs.user_cache_dir("cdta-gpu"))
