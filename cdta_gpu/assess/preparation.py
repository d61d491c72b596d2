"""Loads or draws each scenario's channels, and chooses the search's tilt under `auto`."""

from collections.abc import Sequence
from dataclasses import replace

from cdta_gpu.assess.tilt import best_tilt, first_tilts, ignoring_coverage, usual_tilt_deg
from cdta_gpu.backends.engine import Engine
from cdta_gpu.channel.channel_set import ChannelSet
from cdta_gpu.channel.network import Sectors
from cdta_gpu.config.schema import Config, compute_of
from cdta_gpu.study.baseline import find_baseline, usual_design
from cdta_gpu.study.channel_model import ChannelModel, DrawnDrops
from cdta_gpu.study.checked_channels import panel_in, usual_panel
from cdta_gpu.study.design import Design
from cdta_gpu.study.scenario_channels import ScenarioChannels
from cdta_gpu.study.sources import ChannelSource, open_sources
from cdta_gpu.support.limits import MAX_DROPS
from cdta_gpu.support.monitor import Monitor

_NETWORK_TILT_DROPS = 384
"""A network's tilt is chosen on so many drops, since they are drawn again in each round."""

_NETWORK_ROUNDS = 3


def load_scenarios(
    config: Config, sources: Sequence[ChannelSource] | None = None
) -> list[ScenarioChannels]:
    """All the steps from a config to its scenarios, for a caller that does not search."""
    sources, baseline = sources or open_sources(config), None
    if any(x.has_several_sites for x in sources) or config.array.electrical_downtilt_deg == "auto":
        baseline = find_baseline(config, [source.size for source in sources])[0]
    return prepare_scenarios(config, sources, baseline, Monitor())


def prepare_scenarios(
    config: Config,
    sources: Sequence[ChannelSource],
    baseline: Design | None,
    monitor: Monitor,
    drawn: DrawnDrops | None = None,
    whole_range: bool = True,
) -> list[ScenarioChannels]:
    """Without a baseline, other sectors send with plain bars, and the tilt is chosen for those.

    Args:
        drawn: the same for all points of a sweep.
        whole_range: false for a stored search that chose its tilt without looking for other peaks.
    """
    usual = baseline or usual_design(config, [source.size for source in sources])
    array = usual_panel(config, sources)
    threads, drawn = config.compute.threads, drawn or DrawnDrops()
    engine = Engine(compute_of(config))

    def load(source: ChannelSource, tilt_deg: float, most: int = MAX_DROPS) -> ScenarioChannels:
        name, link, channels = source.name, source.link, source.channels
        if isinstance(channels, ChannelSet):
            own = panel_in(source, array)
            return ScenarioChannels(
                name, link, own, array.tilt_deg, channels, engine, source.held_out
            )
        panel = array.at_tilt(tilt_deg)
        sectors = Sectors(usual.feed_matrix(panel), link.tx_power_dbm)
        model = ChannelModel(panel, channels, sectors, drawn)
        count = min(most, channels.drops)
        with monitor.stage("Drawing channels", "drops", count, quiet=True) as advance:
            return ScenarioChannels.draw(name, link, model, engine, count, threads, advance)

    if config.array.electrical_downtilt_deg != "auto":
        return [load(source, array.tilt_deg) for source in sources]

    # In a network, the tilt that is best for one sector while all others have it too. A steeper
    # common tilt could carry more. But any layout with a wider beam would then seem to gain,
    # merely by undoing that tilt at the neighbours' cost.
    lone = {source: load(source, 0) for source in sources if not source.has_several_sites}
    tilt_deg, merit = usual_tilt_deg(config.array), ignoring_coverage(config.search.maximised)
    with monitor.phase("Choosing the tilt"):
        for _ in range(_NETWORK_ROUNDS):
            trial = [lone.get(x) or load(x, tilt_deg, _NETWORK_TILT_DROPS) for x in sources]
            tried = tilt_deg
            tilt_deg = best_tilt(trial, usual, merit, first_tilts(trial), config, whole_range)
            if tilt_deg == tried or len(lone) == len(sources):
                break
    return [
        replace(lone[x], tilt_deg=float(tilt_deg)) if x in lone else load(x, tilt_deg)
        for x in sources
    ]
