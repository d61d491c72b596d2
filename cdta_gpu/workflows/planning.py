"""Decides what a run will do, and refuses what it cannot do, before any channel is drawn."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

from cdta_gpu.assess.evaluator import no_common_scale
from cdta_gpu.backends.gpu import nvidia
from cdta_gpu.channel.channel_set import ChannelSet
from cdta_gpu.channel.generate import check_size
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.config.loading import load_config
from cdta_gpu.config.schema import GUIDED_DROPS, Config
from cdta_gpu.link.problem import ProblemSize
from cdta_gpu.results.folder import RunFolder
from cdta_gpu.search import time_estimates
from cdta_gpu.search.context import RunContext
from cdta_gpu.search.identity import COVERAGE_TILT, INCLUDED_TILT, Identity, has_held_out
from cdta_gpu.search.scorer import require_backend
from cdta_gpu.study.baseline import find_baseline
from cdta_gpu.study.candidates import Candidates, find_candidates, tile_shapes
from cdta_gpu.study.channel_model import DrawnDrops
from cdta_gpu.study.checked_channels import (
    channel_notes,
    with_given_array,
)
from cdta_gpu.study.scenario_channels import channel_digest
from cdta_gpu.study.sources import ChannelSource, open_sources, reopen_models
from cdta_gpu.study.unused_settings import unused_notes, unused_settings
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.limits import MAX_TABLE_BYTES
from cdta_gpu.support.monitor import Monitor
from cdta_gpu.support.notes import distinct
from cdta_gpu.system.drawn_network import network_scenario
from cdta_gpu.tiling.cover_graph import CountingLimit
from cdta_gpu.tiling.placements import Placements
from cdta_gpu.workflows.simulate import simulates

_COUNTING_SHARE = 0.25
"""Of a time limit, the most that may go to counting."""

_SINGLY = (
    "held out single drops or users, but their neighbours are alike, so its validation flatters "
    "the winner. To hold out whole stretches, search again in a new folder."
)
_AS_RELEASED = (
    "goes on with the channels as it first read them. A new search would treat users out of reach, "
    "unequal or alike drops, a scene or the element spacing otherwise. For that, search again in a "
    "new folder."
)


def plan_run(
    config: Config,
    folder: RunFolder,
    channels: Any,
    cluster: Any,
    monitor: Monitor,
    drawn: DrawnDrops | None = None,
) -> RunContext:
    """The run, once it has passed all checks. The quickest checks come first."""
    began, stored = time.monotonic(), folder.manifest()
    _check_config(config, cluster, stored is None or not folder.finished)
    with monitor.phase("Reading the channels"):
        sources, tilt_notes = open_run_sources(config, folder, channels)
    unused = unused_settings(
        config,
        sources,
        "run",
        simulates=simulates(config, sources),
        from_memory=channels is not None,
    )
    input_notes = distinct([*channel_notes(sources), *unused_notes(unused)])
    config = with_given_array(config, sources)
    baseline, notes = find_baseline(config, [source.size for source in sources])
    _check_sizes(config, sources)

    @cache
    def count() -> Candidates:
        with monitor.phase("Counting the tilings"):
            sizes = [source.size for source in sources]
            return find_candidates(config, sizes, _counting_limit(config, stored, began))

    if len(sources) > 1 and baseline is None:
        if config.subarrays:
            count()  # a count that no tiling has is the first cause
        raise no_common_scale()
    if config.search.method == "auto":
        if stored:
            method = stored.get("settings", {}).get("search", {}).get("method", "exhaustive")
        else:
            method = time_estimates.choose_method(
                config, count(), [source.size for source in sources]
            )
        limits = dict.fromkeys(["search.budget", "search.time_limit_s"] * (method == "exhaustive"))
        config = with_given_array(load_config(config, {"search.method": method, **limits}), sources)
        sources = reopen_models(config, sources)
        _check_sizes(config, sources)

    told = (*tilt_notes, *notes, *_few_drops(config, sources))
    context = RunContext(
        config,
        folder,
        cluster,
        monitor,
        sources,
        baseline,
        count,
        began,
        input_notes,
        told,
        (stored or {}).get(COVERAGE_TILT),
        drawn,
    )
    context.check_folder()
    if not context.is_finished:
        if not stored:
            _refuse_hopeless(config, context.candidates, context.sizes, cluster)
        with monitor.phase("Ordering the tilings"):
            context.check_folder(context.tilings_identity)
    return context


def open_run_sources(
    config: Config, folder: RunFolder, channels: Any
) -> tuple[list[ChannelSource], list[str]]:
    """The channels as the folder's search takes them, and notes for the user.

    A stored search goes on as it began: without the tilt in given channels if it did not know
    that tilt, and on the drops that an earlier release made of them.
    """

    def reopen(stretch: object, as_released: bool) -> list[ChannelSource]:
        validation = config.validation.model_copy(update={"stretch": stretch})
        own = config.model_copy(update={"validation": validation})
        own.model_fields_set.intersection_update(config.model_fields_set)
        widen = folder.began_in_version_1
        return open_sources(own, channels, hold_out=True, widen=widen, as_released=as_released)

    manifest, stretch = folder.manifest() or {}, config.validation.stretch
    sources, notes = reopen(stretch, as_released=False), []
    fingerprints = manifest.get("channels", [])
    if not _are_stored(manifest, sources):
        earlier: list[tuple[object, bool, str]] = [(stretch, True, _AS_RELEASED)]
        if stretch == "auto":
            earlier = [(1, False, _SINGLY), ("neighbours", True, _AS_RELEASED), (1, True, _SINGLY)]
        for own_stretch, as_released, note in earlier:
            with suppress(InputError):  # which the stored search would have met too
                if _are_stored(manifest, others := reopen(own_stretch, as_released)):
                    sources, notes = others, [f"The search in {folder.path} {note}"]
                    break
    for n, (source, stored) in enumerate(zip(sources, fingerprints, strict=False)):
        given = source.channels
        if isinstance(given, ChannelSet) and INCLUDED_TILT not in stored:
            sources[n] = replace(source, channels=replace(given, electrical_downtilt_deg=None))
            if given.electrical_downtilt_deg:
                notes.append(
                    f"The search in {folder.path} began without knowing that its channels include "
                    f"a downtilt of {given.electrical_downtilt_deg:g}°, so its tilts and exports "
                    "leave that out. For the total tilt, search again in a new folder."
                )
    return sources, notes


def _are_stored(manifest: Identity, sources: Sequence[ChannelSource]) -> bool:
    """Whether the given channels, and their spacings, are those of any stored search."""
    fingerprints = manifest.get("channels", [])
    array = manifest.get("settings", {}).get("array", sources[0].spacings)
    return (
        all(array.get(name) == value for name, value in sources[0].spacings.items())
        and has_held_out(fingerprints, sources)
        and all(
            stored["sha256"] == channel_digest(source.channels)
            and ("held_out_sha256" in stored) == bool(source.held_out)
            for stored, source in zip(fingerprints, sources, strict=False)
            if "sha256" in stored and isinstance(source.channels, ChannelSet)
        )
    )


def _counting_limit(config: Config, stored: Identity | None, began: float) -> CountingLimit:
    """A stored search counts again only if it counted before, since that numbers its placements."""
    search = config.search
    if stored:
        return CountingLimit(deadline=math.inf if stored.get("counted", True) else -math.inf)
    limit = search.time_limit_s or math.inf
    is_optional = search.method in ("guided", "auto") or limit < math.inf
    return CountingLimit(forecasts=is_optional, deadline=began + _COUNTING_SHARE * limit)


def _few_drops(config: Config, sources: Sequence[ChannelSource]) -> list[str]:
    drops = [x.channels.drops for x in sources if isinstance(x.channels, Scenario)]
    if config.search.method != "guided" or min(drops, default=GUIDED_DROPS) >= GUIDED_DROPS / 2:
        return []
    whose = "each scenario's " * bool(config.scenarios)
    return [
        f"With only {min(drops):,} drops, the winner owes part of its gain to luck. More cost a "
        f"guided search little: in a new folder, set {whose}channel.drops={GUIDED_DROPS}."
    ]


def _check_config(config: Config, cluster: Any, will_search: bool) -> None:
    tile_shapes(config)
    if cluster is not None and config.search.method == "local":
        raise InputError("A local search runs in one process. Leave out --cluster.")
    if cluster is None and will_search:
        require_backend(config)


def _check_sizes(config: Config, sources: Sequence[ChannelSource]) -> None:
    for source in sources:
        if isinstance(source.channels, Scenario):
            check_size(config.array, source.channels, 0, source.channels.drops)
            if simulates(config, sources):
                network_scenario(config, source.channels)
    if config.search.method != "local":
        return
    placements = len(Placements.of(config.array.places, config.shapes()))
    size = max((source.size for source in sources), key=lambda x: x.table_bytes(placements))
    if (table := size.table_bytes(placements)) > MAX_TABLE_BYTES:
        raise InputError(
            f"A local search sums the channels of {placements:,} tile placements on "
            f"{size.drops:,} drops, which would take {table / 2**30:,.0f} GiB, over the limit of "
            f"{MAX_TABLE_BYTES // 2**30} GiB. Use --set search.method=guided, or fewer drops, "
            "shapes or orientations."
        )


def _refuse_hopeless(
    config: Config, candidates: Candidates, sizes: Sequence[ProblemSize], cluster: Any
) -> None:
    """Only the CPU's speed is known beforehand; a GPU's or a cluster's is measured later."""
    search, count = config.search, candidates.count
    if search.method != "exhaustive" or search.force or not count:
        return
    if cluster in (None, "local") and not nvidia.probe().gpus:
        seconds = time_estimates.expected_seconds(sizes, candidates.tiles, count, config.compute)
        time_estimates.refuse_hopeless(count, seconds, search.max_hours)
