"""Validation and the stress table, which share their drops."""

from collections.abc import Sequence

from cdta_gpu.assess.stress import stress_table
from cdta_gpu.assess.validation import sample_spare_drops, summarise
from cdta_gpu.config.schema import Config
from cdta_gpu.link.objective import Objective
from cdta_gpu.results.records import ScoredLayout, StressRow, Validation
from cdta_gpu.study.cases import Case
from cdta_gpu.support.watcher import Watcher


def judge(
    config: Config,
    cases: Sequence[Case],
    leaders: Sequence[ScoredLayout],
    baseline: ScoredLayout | None,
    watcher: Watcher,
) -> tuple[Validation | None, tuple[StressRow, ...] | None]:
    """Both need a winner and spare drops in every scenario, and the table needs a baseline."""
    settings, search = config.validation, config.search
    counts = [case.spare_drops(settings.drops) for case in cases]
    if not leaders or not all(counts):
        return None, None
    kept = settings.stress_drops if settings.stress and baseline else 0
    parts = [case.spare_parts(count, kept) for case, count in zip(cases, counts, strict=True)]
    scored = [*leaders, *([baseline] if baseline else [])]
    designs = [(x.layout, x.electrical_downtilt_deg) for x in scored]
    samples = sample_spare_drops(config, cases, parts, designs, watcher)
    source = "held out" if any(case.held_out for case in cases) else "fresh"
    objective = Objective(search.objective, search.combine, (), ())
    validation = summarise(samples, objective, baseline is not None, source, settings.seed)
    if not kept:
        return validation, None
    pair, samples = [designs[0], designs[-1]], [sample.take([0, -1]) for sample in samples]
    return validation, stress_table(config, cases, parts, pair, samples, watcher)
