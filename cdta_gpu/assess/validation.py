"""Scores the leaders and the baseline on drops that took no part in choosing them."""

from collections.abc import Sequence

from cdta_gpu.assess.bootstrap import DropRates, summarise
from cdta_gpu.assess.stress import stress_table
from cdta_gpu.config.schema import Config
from cdta_gpu.results.recorded_designs import design_of
from cdta_gpu.results.records import ScoredLayout, StressRow, Validation
from cdta_gpu.study.design import Design
from cdta_gpu.study.scenario_channels import DropLoader, Scenarios
from cdta_gpu.support.cores import in_parallel
from cdta_gpu.support.monitor import Monitor


def validation_rates(
    config: Config,
    scenarios: Scenarios,
    designs: Sequence[Design],
    monitor: Monitor,
    kept: int = 0,
) -> tuple[list[DropRates], list[list[DropLoader]]]:
    """Each scenario's rates, and loaders that keep `kept` drops. Empty if any has no drops."""
    counts = [scenario.validation_drops(config.validation.drops) for scenario in scenarios]
    if not all(counts):
        return [], []
    parts = [x.validation_loaders(count, kept) for x, count in zip(scenarios, counts, strict=True)]
    with monitor.stage("Validating", "drops", sum(counts)) as advance:

        def rate(load: DropLoader) -> DropRates:
            rates = DropRates.of(load(), designs)
            advance(rates.drops)
            return rates

        return [DropRates.join(in_parallel(rate, x, config.compute.threads)) for x in parts], parts


def source_of(scenarios: Scenarios) -> str:
    return "held out" if any(scenario.held_out for scenario in scenarios) else "fresh"


def validate(
    config: Config,
    scenarios: Scenarios,
    leaders: Sequence[ScoredLayout],
    baseline: ScoredLayout | None,
    monitor: Monitor,
) -> tuple[Validation | None, tuple[StressRow, ...] | None]:
    """Validation and the stress table. Both need a winner, and the table needs a baseline."""
    if not leaders:
        return None, None
    settings, search = config.validation, config.search
    kept = settings.stress_drops if settings.stress and baseline else 0
    designs = [design_of(x, config.array) for x in (*leaders, baseline) if x]
    rates, parts = validation_rates(config, scenarios, designs, monitor, kept)
    if not rates:
        return None, None
    source = source_of(scenarios)
    validation = summarise(
        rates, search.maximised, search.combine, bool(baseline), source, settings.seed
    )
    if not kept:
        return validation, None
    pair, rates = [designs[0], designs[-1]], [x.take([0, -1]) for x in rates]
    return validation, stress_table(config, scenarios, parts, pair, rates, monitor)
