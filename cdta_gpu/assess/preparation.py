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
from cdta_gpu.study.channel_model import ChannelModel
from cdta_gpu.study.scenario_channels import ScenarioChannels
from cdta_gpu.study.sources import ChannelSource, open_sources
from cdta_gpu.support.monitor import Monitor
from cdta_gpu.tiling.layout import Layout

_NETWORK_TILT_DROPS = 384
"""A network's tilt is chosen on so many drops, since they are drawn again for each one tried."""

_NETWORK_ROUNDS = 3


def load_scenarios(
    config: Config, channels: Any = None, hold_out: bool = False
) -> list[ScenarioChannels]:
    """All the steps from a config to its cases, for a caller that needs nothing else of them."""
    sources = open_sources(config, channels, hold_out)
    networks = any(isinstance(x.channels, Scenario) and x.channels.sites > 1 for x in sources)
    baseline = None
    if networks or config.array.electrical_downtilt_deg == "auto":
        baseline = find_baseline(config, [source.size for source in sources])[0]
    return prepare_scenarios(config, sources, baseline, Monitor())


def prepare_scenarios(
    config: Config, sources: Sequence[ChannelSource], baseline: Layout | None, monitor: Monitor
) -> list[ScenarioChannels]:
    """Without a baseline, plain bars stand in for it in other sectors and in choosing the tilt."""
    usual = baseline or usual_layout(config, [source.size for source in sources])
    # A fixed tilt is the model's: it is not applied to given channels.
    built_in = any(isinstance(source.channels, Scenario) for source in sources)
    array = config.array.at_tilt(config.array.tilt_deg if built_in else 0)
    scenarios = [_undrawn(source, array, usual) for source in sources]
    threads = config.compute.threads
    if config.array.electrical_downtilt_deg != "auto":
        return [_drawn(scenario, threads, monitor) for scenario in scenarios]

    scenarios = [
        scenario if scenario.is_network else _drawn(scenario, threads, monitor)
        for scenario in scenarios
    ]
    with monitor.phase("Choosing the tilt"):
        tilt_deg = _baseline_tilt(config, scenarios, usual)
    return [
        _drawn(scenario.remodelled(tilt_deg), threads, monitor)
        if scenario.is_network
        else replace(scenario, tilt_deg=float(tilt_deg))
        for scenario in scenarios
    ]


def _baseline_tilt(config: Config, scenarios: Sequence[ScenarioChannels], baseline: Layout) -> int:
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
            for x in scenarios
        ]
        tried = tilt_deg
        tilt_deg = best_tilt(trial, baseline, config.search.objective, first_tilts(trial), compute)
        if tilt_deg == tried or not any(scenario.is_network for scenario in scenarios):
            break
    return tilt_deg


def _undrawn(source: ChannelSource, array: Array, usual: Layout) -> ScenarioChannels:
    name, link, channels = source.name, source.link, source.channels
    if isinstance(channels, ChannelSet):
        return ScenarioChannels(name, link, array, array.tilt_deg, channels, source.held_out)
    feeds = usual.selection / np.sqrt(usual.selection.sum(axis=1, keepdims=True))
    model = ChannelModel(array, channels, Sectors(feeds, link.tx_power_dbm))
    return ScenarioChannels(name, link, array, array.tilt_deg, ChannelSet(np.empty(0)), model=model)


def _drawn(scenario: ScenarioChannels, threads: int | None, monitor: Monitor) -> ScenarioChannels:
    if scenario.model is None:
        return scenario
    count = scenario.model.scenario.drops
    with monitor.stage("Drawing channels", "drops", count, quiet=True) as advance:
        return scenario.drawn(count, threads, advance)
