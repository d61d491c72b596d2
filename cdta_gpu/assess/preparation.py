"""From sources to cases: draws the built-in channels, and settles an automatic tilt."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cdta_gpu.assess.tilt import best_tilt, first_tilts, usual_tilt_deg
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

_NETWORK_TILT_DROPS = 384
"""A network's tilt is chosen on so many drops, since they are drawn again for each one tried."""

_NETWORK_ROUNDS = 3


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

    cases = [case if case.is_network else _drawn(case, threads, watcher) for case in cases]
    with watcher.phase("Choosing the tilt"):
        tilt_deg = _baseline_tilt(config, cases, usual)
    return [
        _drawn(case.remodelled(tilt_deg), threads, watcher)
        if case.is_network
        else replace(case, tilt_deg=float(tilt_deg))
        for case in cases
    ]


def _baseline_tilt(config: Config, cases: Sequence[Case], baseline: Layout) -> int:
    """In a network, the tilt that is best for a sector while the others have it too.

    A steeper one for all could carry more, by sparing the neighbours. But any layout with a wider
    beam would then seem to gain, merely by undoing that tilt at the neighbours' cost.
    """
    tilt_deg, compute = usual_tilt_deg(config.array), config.compute
    for _ in range(_NETWORK_ROUNDS):
        trial = [
            x.remodelled(tilt_deg).drawn(_NETWORK_TILT_DROPS, compute.threads)
            if x.is_network
            else x
            for x in cases
        ]
        tried = tilt_deg
        tilt_deg = best_tilt(trial, baseline, config.search.objective, first_tilts(trial), compute)
        if tilt_deg == tried or not any(case.is_network for case in cases):
            break
    return tilt_deg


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
        return case.drawn(count, threads, advance)
