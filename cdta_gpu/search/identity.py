"""What decides a search's result, so that a folder is only ever resumed by the same search."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.config.schema import Config
from cdta_gpu.link.problem import ProblemSize
from cdta_gpu.search.time_estimates import LOCAL_BUDGET, usual_budget
from cdta_gpu.study.candidates import Candidates
from cdta_gpu.study.design import Design
from cdta_gpu.study.scenario_channels import ScenarioChannels, channel_digest
from cdta_gpu.study.sources import ChannelSource

LIMIT_SETTINGS = ("budget", "time_limit_s")

INCLUDED_TILT = "included_tilt_deg"
"""In a scenario's fingerprint: the tilt in given channels, if the search knew it."""

COVERAGE_TILT = "coverage_tilt_deg"
"""The tilt at which a search began again, because no tiling met coverage at its first tilt."""

WHOLE_TILT_RANGE = "whole_tilt_range"
"""Marks a search whose automatic tilt is the best of the whole range. Others keep their tilt."""

_NUMBERING = {"turned", "counted"}
_SPEED_SETTINGS = {"max_hours", "force", "count_memory_mb", "range_size"}

Identity = dict[str, Any]


def of_settings(
    config: Config, sources: Sequence[ChannelSource], baseline: Design | None
) -> Identity:
    """Settings at their defaults are left out, so that a setting added later changes nothing."""
    unused = {"element", "aperture", "mask"}
    if config.search.max_side_lobe_db is None:
        unused.add("scan")
    array = config.array.model_dump(exclude_defaults=True, exclude=unused)
    models = [x.channels if isinstance(x.channels, Scenario) else None for x in sources]
    settings = {
        "array": array | {"aperture": np.flatnonzero(~config.array.places).tolist()},
        "tiles": [shape.cells for shape in config.shapes()],
        "subarrays": config.subarrays,
        "baseline": baseline and _of_baseline(baseline, config),
        "search": config.search.model_dump(exclude_defaults=True, exclude=_SPEED_SETTINGS),
        "link": [source.link.model_dump(exclude_defaults=True) for source in sources],
        "channel": [model and model.model_dump(exclude_defaults=True) for model in models],
    }
    return json.loads(json.dumps({"settings": settings}))


def _of_baseline(baseline: Design, config: Config) -> object:
    is_plain = is_like_a_tiling(baseline, config.array.tilt_deg)
    return baseline.layout.aggregation if is_plain else baseline.digest


def is_like_a_tiling(design: Design, search_tilt_deg: float) -> bool:
    """Whether it has equal weights and the search's tilt."""
    return design.weights is None and design.tilt_deg in (None, search_tilt_deg)


def of_tilings(config: Config, candidates: Candidates, sizes: Sequence[ProblemSize]) -> Identity:
    """What the indices of stored tilings mean, which can depend on the memory and time to count."""
    if config.search.method == "exhaustive" and candidates.space:
        return {"turned": candidates.space.is_turned}
    usual = usual_budget(config.search, sizes, candidates.tiles)
    return {"counted": candidates.space is not None, "usual_budget": usual}


def of_channels(scenarios: Sequence[ScenarioChannels]) -> Identity:
    return json.loads(json.dumps({"channels": [_fingerprint(scenario) for scenario in scenarios]}))


def of_elements(element_field: np.ndarray) -> Identity:
    """The elements' patterns, which decide a search under a side-lobe limit on any channels."""
    return {"element_sums": _sums(element_field.reshape(1, -1).astype(complex))}


def _fingerprint(scenario: ScenarioChannels) -> dict[str, Any]:
    """A file's hash. The built-in model rounds differently on other processors, so its channels are
    recognised by a few weighted sums instead."""
    channels = scenario.drops.channels
    known: dict[str, Any] = {"shape": channels.shape, "subcarriers": scenario.drops.subcarriers}
    if scenario.held_out:
        known["held_out_sha256"] = channel_digest(scenario.held_out)
    if scenario.tilt_deg != scenario.array.tilt_deg:
        known["tilt_deg"] = scenario.tilt_deg
    if scenario.model is None:
        if scenario.drops.electrical_downtilt_deg is not None:
            known[INCLUDED_TILT] = scenario.drops.electrical_downtilt_deg
        return known | {"sha256": scenario.sha256}
    return known | {"sums": _sums(channels.reshape(len(channels), -1))}


def _sums(entries: np.ndarray) -> list[float]:
    steps = np.arange(entries.shape[1])[:, None] ** 2 * np.sqrt([2, 3, 5, 7])
    sums = entries @ np.exp(1j * steps).astype(entries.dtype)
    return np.linalg.norm(sums.astype(complex), axis=0).tolist()


def has_held_out(fingerprints: Sequence[Identity], sources: Sequence[ChannelSource]) -> bool:
    """Whether the sources hold out the drops that the stored search did, where both hold any."""
    return all(
        stored["held_out_sha256"] == channel_digest(source.held_out)
        for stored, source in zip(fingerprints, sources, strict=False)
        if source.held_out and "held_out_sha256" in stored
    )


def difference(stored: Identity, wanted: Identity) -> str | None:
    """In a few words, the first thing that differs. A larger budget is the same search."""
    for section, value in wanted["settings"].items():
        old = stored.get("settings", {}).get(section)
        if section == "search" and isinstance(old, dict):
            growth = _growth(stored, wanted)
            if (
                growth
                and growth["budget"] <= 0
                and (smaller := [k for k in growth if growth[k] < 0])
            ):
                return f"a larger search.{smaller[0]}"
            old, value = ({k: x[k] for k in x if k not in LIMIT_SETTINGS} for x in (old, value))
        if old != value:
            if isinstance(value, list) and isinstance(old, list) and len(value) == len(old) == 1:
                old, value = old[0], value[0]
            if isinstance(value, dict) and isinstance(old, dict):
                section += "." + min(key for key in old | value if old.get(key) != value.get(key))
            return f"other settings ({section})"
    numbering = {"turned": False, **stored}  # format version 1 never turned the scan
    if any(numbering.get(key, wanted[key]) != wanted[key] for key in wanted.keys() & _NUMBERING):
        return "another search.count_memory_mb"
    sums: Any = wanted.get("element_sums", [])
    if sums and not np.allclose(stored.get("element_sums", sums), sums, rtol=1e-5, atol=0):
        return "other element patterns (array.element)"
    for old, new in zip(stored.get("channels", []), wanted.get("channels", []), strict=False):
        if old.get(INCLUDED_TILT) != new.get(INCLUDED_TILT):
            return "another electrical downtilt in its channels"
        close = np.allclose(old.get("sums", 0), new.get("sums", 0), rtol=1e-4, atol=0)
        if not close or old | {"sums": 0} != new | {"sums": 0}:
            held_out = old.get("held_out_sha256") != new.get("held_out_sha256")
            return "other channels" + held_out * ", or another validation.holdout of them"
    return None


def is_extended(stored: Identity, wanted: Identity) -> bool:
    """Whether the same search is now given a larger budget or time limit."""
    return any(grew > 0 for grew in _growth(stored, wanted).values())


def _growth(stored: Identity, wanted: Identity) -> dict[str, int]:
    """−1, 0 or 1 for each limit of a search that does not score everything."""
    old, new = (x.get("settings", {}).get("search", {}) for x in (stored, wanted))
    if "method" not in new or old.get("method") != new["method"]:
        return {}
    before, after = (
        _limits(search, stored.get("usual_budget", LOCAL_BUDGET)) for search in (old, new)
    )
    return {key: (after[key] > before[key]) - (after[key] < before[key]) for key in LIMIT_SETTINGS}


def _limits(search: dict[str, Any], usual: int) -> dict[str, float]:
    """A limit that is not set is infinite. With neither set, the usual budget applies."""
    return {
        "budget": search.get("budget", math.inf if "time_limit_s" in search else usual),
        "time_limit_s": search.get("time_limit_s", math.inf),
    }
