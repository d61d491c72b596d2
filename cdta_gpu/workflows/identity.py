"""What decides a search's result, so that a folder is only ever resumed by the same search."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from cdta_gpu.config.schema import Config
from cdta_gpu.study.cases import Case
from cdta_gpu.tiling.layout import Layout

_PACE_SETTINGS = {"max_hours", "force", "count_memory_mb", "range_size"}


def identity(config: Config, cases: Sequence[Case], baseline: Layout | None) -> dict[str, Any]:
    """Settings at their defaults are left out, so that a setting added later changes nothing."""
    array = config.array.model_dump(exclude_defaults=True, exclude={"element", "aperture", "mask"})
    settings = {
        "array": array | {"aperture": np.flatnonzero(~config.array.places).tolist()},
        "tiles": [shape.cells for shape in config.shapes()],
        "subarrays": config.subarrays,
        "baseline": baseline and baseline.aggregation,
        "search": config.search.model_dump(exclude_defaults=True, exclude=_PACE_SETTINGS),
        "validation": config.validation.model_dump(exclude_defaults=True),
        "link": [case.link.model_dump(exclude_defaults=True) for case in cases],
        "channel": [case.model and case.model.model_dump(exclude_defaults=True) for case in cases],
    }
    channels = [_fingerprint(case) for case in cases]
    return json.loads(json.dumps({"settings": settings, "channels": channels}))


def _fingerprint(case: Case) -> dict[str, Any]:
    """A file's hash. The built-in model rounds differently on other processors, so its channels are
    known by a few weighted sums instead."""
    channels = case.drops.channels
    known: dict[str, Any] = {"shape": channels.shape, "subcarriers": case.drops.subcarriers}
    if case.held_out:
        held_out = np.ascontiguousarray(case.held_out.channels, complex)
        known["held_out_sha256"] = hashlib.sha256(held_out.data).hexdigest()
    if case.model is None:
        return known | {"sha256": case.sha256}
    entries = channels.reshape(len(channels), -1)
    steps = np.arange(entries.shape[1])[:, None] ** 2 * np.sqrt([2, 3, 5, 7])
    sums = entries @ np.exp(1j * steps).astype(entries.dtype)
    return known | {"sums": np.linalg.norm(sums.astype(complex), axis=0).tolist()}


def difference(stored: dict[str, Any], wanted: dict[str, Any]) -> str | None:
    """In a few words, the first thing that differs."""
    for section, value in wanted["settings"].items():
        old = stored.get("settings", {}).get(section)
        if old != value:
            if isinstance(value, list) and isinstance(old, list) and len(value) == len(old) == 1:
                old, value = old[0], value[0]
            if isinstance(value, dict) and isinstance(old, dict):
                section += "." + min(key for key in old | value if old.get(key) != value.get(key))
            return f"other settings ({section})"
    for old, new in zip(stored.get("channels", []), wanted["channels"], strict=False):
        close = np.allclose(old.get("sums", 0), new.get("sums", 0), rtol=1e-4, atol=0)
        if not close or old | {"sums": 0} != new | {"sums": 0}:
            return "other channels"
    return None
