"""Scores the leaders and the baseline on drops that took no part in choosing them."""

from collections.abc import Sequence

import numpy as np

from cdta_gpu.assess.bootstrap import DropRates, TiltedLayout, estimate, resampled
from cdta_gpu.config.schema import Config
from cdta_gpu.link.objective import Objective
from cdta_gpu.results.records import ValidatedLeader, Validation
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
    """Each scenario's sample, from its parts."""
    total = sum(scenario.validation_drops(config.validation.drops) for scenario in scenarios)
    with monitor.stage("Validating", "drops", total) as advance:

        def sample(part: DropLoader) -> DropRates:
            result = DropRates.of(part(), designs, config.compute.backend)
            advance(result.drops)
            return result

        return [DropRates.join(in_parallel(sample, own, config.compute.threads)) for own in parts]


def summarise(
    samples: Sequence[DropRates], objective: Objective, has_baseline: bool, source: str, seed: int
) -> Validation:
    """The layouts are the leaders in order, then the baseline if there is one."""
    # (the drops as they are | each resampling of them, layout, scenario)
    figures = np.stack([resampled(sample, objective.figure, seed) for sample in samples], axis=-1)
    drops = min(sample.drops for sample in samples)
    rates = np.mean([sample.sum_rate.mean(axis=1) for sample in samples], axis=0).tolist()
    outages = np.max([sample.outage for sample in samples], axis=0).tolist()
    worst = max(samples, key=lambda sample: sample.outage[0])
    unserved = np.max([sample.unserved.mean(axis=1) for sample in samples], axis=0).tolist()
    with np.errstate(divide="ignore", invalid="ignore"):
        on_scale = has_baseline and (len(samples) > 1 or figures[:, -1].all())
        values = objective.combined(figures / figures[:, -1:] if on_scale else figures)
        leads = 100 * (values / values[:, :1] - 1)
    leaders = [
        ValidatedLeader(
            row + 1,
            rates[row],
            *(estimate(100 * (values[:, row] - 1), drops) if on_scale else (None, None)),
            *estimate(leads[:, row], drops),
            outages[row],
        )
        for row in range(len(rates) - has_baseline)
    ]
    others = [(x.rank, *(x.lead_interval_percent or (-np.inf, np.inf))) for x in leaders[1:]]
    return Validation(
        source=source,
        drops=drops,
        mean_sum_rate=rates[0],
        baseline_mean_sum_rate=rates[-1] if has_baseline else None,
        gain_percent=leaders[0].gain_percent,
        gain_interval_percent=leaders[0].gain_interval_percent,
        outage=outages[0],
        drop_outage=max(float((sample.missed[0] > 0).mean()) for sample in samples),
        baseline_outage=outages[-1] if has_baseline else None,
        indistinguishable=tuple(rank for rank, low, high in others if low <= 0 <= high),
        better=tuple(rank for rank, low, _ in others if low > 0),
        leaders=tuple(leaders),
        missed_streams=int(worst.missed[0].sum()),
        served_streams=int(worst.served[0].sum()),
        unserved_share=unserved[0],
        baseline_unserved_share=unserved[-1] if has_baseline else None,
    )
