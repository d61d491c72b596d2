"""Compiles with Numba and keeps the machine code between runs.

Numba's own cache sits beside the source, fails where nothing is writable, and misses edits to
helpers in other files. Ours sits in the user's cache folder under a digest of every source that
goes into the code, and is simply left out where it cannot be used.
"""

import hashlib
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import numba

from cdta_gpu.support.folders import cache_root

# Kernels allocate nothing, so reference counts (atomic, and shared among threads) are left out.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}

step: Callable[[Callable[..., Any]], Any] = numba.njit(no_cpython_wrapper=True, **_OPTIONS)
"""Marks a function that only compiled code calls."""

inline: Callable[[Callable[..., Any]], Any] = numba.njit(
    no_cpython_wrapper=True, forceinline=True, **_OPTIONS
)
"""Marks a step that is merged into its caller, so that its vectors stay in registers."""


class Kernel:
    """A compiled function that Python calls. It releases the GIL while it runs."""

    def __init__(self, function: Callable[..., Any], uses: Sequence[ModuleType] = ()) -> None:
        """`uses` are modules of other folders whose code or constants go into the function."""
        files = sorted(Path(function.__code__.co_filename).parent.glob("*.py"))
        files += [Path(str(module.__file__)) for module in uses]
        self._function = function
        self._compiled = numba.njit(**_OPTIONS)(function)
        self._folder = _cache_folder(files)
        if self._folder:
            usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(self._folder)
            try:
                self._compiled.enable_caching()
            finally:
                numba.config.CACHE_DIR = usual

    def __call__(self, *arguments: Any) -> Any:
        if not self._compiled.signatures:
            self._compile(tuple(map(numba.typeof, arguments)))
        return self._compiled(*arguments)

    def _compile(self, signature: tuple[Any, ...]) -> None:
        try:
            self._compiled.compile(signature)
        except Exception:  # a damaged cache file or a full disk; a fault in the code recurs below
            for file in self._folder.rglob("*.nb?") if self._folder else ():
                with suppress(OSError):
                    file.unlink()
            self._compiled = numba.njit(**_OPTIONS)(self._function)
            self._compiled.compile(signature)


def _cache_folder(sources: Sequence[Path]) -> Path | None:
    digest = hashlib.sha256()
    for file in [Path(__file__), *sources]:
        digest.update(file.read_bytes())
    root = cache_root()
    folder = Path(root, digest.hexdigest()[:16])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder
