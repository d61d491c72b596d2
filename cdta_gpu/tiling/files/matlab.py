"""Layouts in MATLAB files, such as `cdta export` writes."""

import math
from pathlib import Path
from typing import Any

from cdta_gpu.support.errors import InputError
from cdta_gpu.support.limits import MAX_ELEMENTS
from cdta_gpu.support.matlab import check_intact


def is_matlab(path: Path) -> bool:
    try:
        if not path.is_file():  # a pipe can be read only once
            return False
        with path.open("rb") as file:
            head = file.read(128)
    except (OSError, ValueError):
        return False
    return head.startswith(b"MATLAB") and b"\0" in head


def read_matlab(path: Path) -> dict[str, Any]:
    """The `grid` and any `format_version`, as JSON would hold them. No weights are loaded."""
    import scipy.io

    try:
        sizes = {
            name: math.prod(shape)
            for name, shape, kind in scipy.io.whosmat(path, appendmat=False)
            if len(shape) == 2 and (kind in ("double", "single") or "int" in kind)
        }
        matrices = ["labels"] if "labels" in sizes else [x for x in sizes if sizes[x] > 1]
        if len(matrices) != 1 or not 0 < sizes[matrices[0]] <= MAX_ELEMENTS:
            raise InputError(
                "It has no matrix of labels. Save one named labels, with the top row first."
            )
        check_intact(path)
        names = [*matrices, *(["format_version"] if sizes.get("format_version") == 1 else [])]
        stored = scipy.io.loadmat(path, appendmat=False, variable_names=names)
    except InputError:
        raise
    except NotImplementedError:
        raise InputError("It is a MATLAB v7.3 file. Save it again with save -v7.") from None
    except Exception:  # SciPy documents no set of exceptions
        raise InputError("This MATLAB file is damaged or cut short. Export it again.") from None
    content = {"grid": stored[matrices[0]].tolist()}
    return content | {name: stored[name].item() for name in names[1:]}
