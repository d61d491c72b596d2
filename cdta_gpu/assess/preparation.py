"""From sources to cases: draws the built-in channels, and settles an automatic tilt."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cdta_gpu.assess.tilt import attach_users, best_network_tilt, first_tilts
from cdta_gpu.channel.channel_set import ChannelSet
from cdta_gpu.channel.network import Sectors
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.config.schema import Array, Config
from cdta_gpu.study.baseline import find_baseline, usual_layout
from cdta_gpu.study.cases import Case
from cdta_gpu.study.drawing import Model
from cdta_gpu.study.sources import Source, open_sources
from cdta_gpu.support.watcher import Watcher
from cdta_gpu.tiling.layout import Layout

_NETWORK_TILT_DROPS = 400
"""A network's tilt is chosen on so many drops, since all are drawn again at the tilt chosen."""


def load_cases(config: Config, channels: Any = None, hold_out: bool = False) -> list[Case]:
    """All the steps from a config to its cases, for a caller that needs nothing else of them."""
    sources = open_sources(config, channels, hold_out)
    networks = any(isinstance(x.channels, Scenario) and x.channels.sites > 1 for x in sources)
    baseline = None
    if networks or config.array.electrical_downtilt_deg == "auto":
        baseline = find_baseline(config, [source.extent for source in sources])[0]
    return prepare_cases(config, sources, baseline, Watcher())


def prepare_cases(
    config: Config, sources: Sequence[Source], baseline: Layout | None, watcher: Watcher
) -> list[Case]:
    """Without a baseline, plain bars stand in for it in other sectors and in choosing the tilt."""
    usual = baseline or usual_layout(config, [source.extent for source in sources])
    # A fixed tilt is the model's: it is not applied to given channels.
    built_in = any(isinstance(source.channels, Scenario) for source in sources)
    array = config.array.at_tilt(config.array.tilt_deg if built_in else 0)
    cases = [_undrawn(source, array, usual) for source in sources]
    threads = config.compute.threads
    if config.array.electrical_downtilt_deg != "auto":
        return [_drawn(case, threads, watcher) for case in cases]

    cases = [case if _is_network(case) else _drawn(case, threads, watcher) for case in cases]
    with watcher.phase("Choosing the tilt"):
        trial = [
            attach_users(x, _NETWORK_TILT_DROPS, threads) if _is_network(x) else x for x in cases
        ]
        first = first_tilts(trial)
        tilt = best_network_tilt(trial, usual, config.search.objective, first, config.compute)[0]
    return [
        _drawn(at_network_tilt(case, tilt), threads, watcher)
        if _is_network(case)
        else replace(case, tilt_deg=float(tilt))
        for case in cases
    ]


def at_network_tilt(case: Case, tilt_deg: float) -> Case:
    """The case whose drops are from now on drawn with every sector at this tilt."""
    assert case.model is not None
    array = case.array.at_tilt(tilt_deg)
    return replace(
        case, array=array, tilt_deg=array.tilt_deg, model=replace(case.model, panel=array)
    )


def _is_network(case: Case) -> bool:
    return case.model is not None and case.model.scenario.sites > 1


def _undrawn(source: Source, array: Array, usual: Layout) -> Case:
    name, link, channels = source.name, source.link, source.channels
    if isinstance(channels, ChannelSet):
        return Case(name, link, array, array.tilt_deg, channels, source.held_out)
    feeds = usual.selection / np.sqrt(usual.selection.sum(axis=1, keepdims=True))
    model = Model(array, channels, Sectors(feeds, link.tx_power_dbm))
    return Case(name, link, array, array.tilt_deg, ChannelSet(np.empty(0)), model=model)


def _drawn(case: Case, threads: int | None, watcher: Watcher) -> Case:
    if case.model is None:
        return case
    count = case.model.scenario.drops
    with watcher.stage("Drawing channels", "drops", count, quiet=True) as advance:
        return replace(case, drops=case.model.draw_first(count, threads, advance))
