"""Scores given designs under the search's link, in one sector."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from cdta_gpu.assess.emission import emission_model, emission_notes
from cdta_gpu.assess.evaluator import LayoutEvaluator
from cdta_gpu.assess.preparation import prepare_scenarios
from cdta_gpu.config.schema import Config
from cdta_gpu.results.recorded_designs import design_of
from cdta_gpu.results.records import ScoredLayout
from cdta_gpu.study.baseline import find_baseline
from cdta_gpu.study.checked_channels import channel_notes, with_given_spacing
from cdta_gpu.study.given_designs import Named, feed_notes, remade
from cdta_gpu.study.sources import open_sources, require_subarrays
from cdta_gpu.study.unused_settings import unused_notes, unused_settings
from cdta_gpu.support.cores import serial_blas
from cdta_gpu.support.monitor import Monitor
from cdta_gpu.support.notes import distinct


@dataclass(frozen=True)
class Evaluation:
    """Given layouts on one config's channels, in the order given."""

    layouts: tuple[ScoredLayout, ...]
    baseline: ScoredLayout | None
    notes: tuple[str, ...]


@serial_blas()
def evaluate_designs(config: Config, named: Sequence[Named], channels: Any = None) -> Evaluation:
    sources = open_sources(config, channels)
    config = with_given_spacing(config, sources)
    named = remade(named, config.array)
    designs = [design for _, design in named]
    sizes = [source.size for source in sources]
    for number, design in enumerate(designs, 1):
        require_subarrays(sizes, design.subarrays, f"layout {number} has")
    baseline, notes = find_baseline(config, sizes, designs)
    scenarios = prepare_scenarios(config, sources, baseline, Monitor())
    evaluator = LayoutEvaluator(scenarios, config, baseline)
    scored = tuple(map(evaluator.score, designs))

    used = [(*x, own.electrical_downtilt_deg) for x, own in zip(named, scored, strict=True)]
    if baseline and evaluator.baseline:
        used.append(("the baseline", baseline, evaluator.baseline.electrical_downtilt_deg))
    notes += feed_notes(used, config.array, evaluator.tilt_deg)
    notes += unused_notes(
        unused_settings(
            config, sources, "evaluate", has_layouts=True, from_memory=channels is not None
        )
    )
    built_in, scored_baseline = [bool(x.model) for x in sources], evaluator.baseline
    if emission := emission_model(config, any(built_in)):

        def with_emission(own: ScoredLayout) -> ScoredLayout:
            found = emission.worst_of(design_of(own, config.array), [x.link for x in sources])
            return replace(own, **found._asdict())

        scored = tuple(map(with_emission, scored))
        scored_baseline = scored_baseline and with_emission(scored_baseline)
        notes += emission_notes(config, built_in)
        notes.append("Rates are at full power. `cdta simulate` backs off to meet emission.mask.")
    return Evaluation(scored, scored_baseline, distinct([*channel_notes(sources), *notes]))
