"""Scores the leaders and the baseline on drops that took no part in choosing them."""

from collections.abc import Sequence

from cdta_gpu.assess.bootstrap import DropRates, TiltedLayout, summarise
from cdta_gpu.assess.stress import stress_table
from cdta_gpu.config.schema import Config
from cdta_gpu.results.records import ScoredLayout, StressRow, Validation
from cdta_gpu.study.scenario_channels import DropLoader, ScenarioChannels
from cdta_gpu.support.cores import in_parallel
from cdta_gpu.support.monitor import Monitor


def rate_validation_drops(
    config: Config,
    scenarios: Sequence[ScenarioChannels],
    parts: Sequence[Sequence[DropLoader]],
    designs: Sequence[TiltedLayout],
    monitor: Monitor,
) -> list[DropRates]:
    """The layouts' rates in each scenario, on the drops that its `parts` load."""
    total = sum(scenario.validation_drops(config.validation.drops) for scenario in scenarios)
    with monitor.stage("Validating", "drops", total) as advance:

        def sample(part: DropLoader) -> DropRates:
            result = DropRates.of(part(), designs, config.compute.backend)
            advance(result.drops)
            return result

        return [DropRates.join(in_parallel(sample, own, config.compute.threads)) for own in parts]


def validate(
    config: Config,
    scenarios: Sequence[ScenarioChannels],
    leaders: Sequence[ScoredLayout],
    baseline: ScoredLayout | None,
    monitor: Monitor,
) -> tuple[Validation | None, tuple[StressRow, ...] | None]:
    """Validation and the stress table. Both need a winner, and the table needs a baseline."""
    settings, search = config.validation, config.search
    counts = [scenario.validation_drops(settings.drops) for scenario in scenarios]
    if not leaders or not all(counts):
        return None, None
    kept = settings.stress_drops if settings.stress and baseline else 0
    parts = [
        scenario.validation_loaders(count, kept)
        for scenario, count in zip(scenarios, counts, strict=True)
    ]
    scored = [*leaders, *([baseline] if baseline else [])]
    designs = [(x.layout, x.electrical_downtilt_deg) for x in scored]
    samples = rate_validation_drops(config, scenarios, parts, designs, monitor)
    source = "held out" if any(scenario.held_out for scenario in scenarios) else "fresh"
    validation = summarise(
        samples, search.maximised, search.combine, baseline is not None, source, settings.seed
    )
    if not kept:
        return validation, None
    pair, samples = [designs[0], designs[-1]], [sample.take([0, -1]) for sample in samples]
    return validation, stress_table(config, scenarios, parts, pair, samples, monitor)
