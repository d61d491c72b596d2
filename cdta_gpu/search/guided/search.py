"""Sets a guided search up, and has it learn, race and polish."""

import numpy as np

from cdta_gpu.search.context import Assignment
from cdta_gpu.search.evaluation_log import EvaluationLog, as_tilings
from cdta_gpu.search.guided.account import tell
from cdta_gpu.search.guided.budget import Budget
from cdta_gpu.search.guided.halving import SuccessiveHalving
from cdta_gpu.search.guided.proposals import Proposer, open_proposer
from cdta_gpu.search.guided.refinement import NeighbourRefiner
from cdta_gpu.search.guided.standings import Standings
from cdta_gpu.search.guided.subsets import BlockSampler, SubsetScorer
from cdta_gpu.search.guided.training import SurrogateTrainer
from cdta_gpu.search.outcome import SearchOutcome

_FIRST_TILINGS = 4

_HALVING_SHARE, _HALVING_TILES = 0.7, 16
"""The race's share of what learning leaves. With more tiles it shrinks in favour of polishing."""

_SURROGATE_DROPS = 96
"""In the race, a perfect model's word counts as much as so many drops."""

_LAST_CYCLE = 0.9
"""Once this share of the allowances is spent, no further cycle begins."""


def search_guided(task: Assignment) -> SearchOutcome:
    job, candidates, seed = task.job, task.candidates, task.settings.seed
    if task.cluster is not None:
        task.monitor.note("A guided search runs in this process, so the cluster is not used.")
    known = candidates.tiling_of(task.baseline) if task.baseline else None
    rng = np.random.default_rng(seed)
    proposer = open_proposer(candidates, known, rng, job.compute.threads)
    drawn = proposer.draw(proposer.surrogate.zeros, _FIRST_TILINGS)
    scorer = SubsetScorer(job, drawn, task.budget)
    task.monitor.note(str(scorer.backend_info))

    log = EvaluationLog(task, scorer.rate, scorer.backend_info.backend)
    if log.inherited:
        rng.bit_generator.state = np.random.PCG64([seed, log.inherited]).state
    with log.searching("evaluations") as advance:
        log.rate([*([known] if known else []), *as_tilings(drawn)])
        trainer = _cycles(task, proposer, BlockSampler(job, scorer, log, rng, advance), log, rng)
    return tell(task, scorer.backend_info, log, trainer)


def _cycles(
    task: Assignment,
    proposer: Proposer,
    sampler: BlockSampler,
    log: EvaluationLog,
    rng: np.random.Generator,
) -> SurrogateTrainer:
    """One cycle, or with a budget or time limit to spend, cycles that each double the effort."""
    job, candidates, settings = task.job, task.candidates, task.settings
    usual = task.usual_budget * log.drops
    budget, standings = Budget(log, usual), Standings(job, log)
    trainer = SurrogateTrainer(job, candidates.count, proposer, sampler, log, standings)
    halving = SuccessiveHalving(job, sampler, log, standings, budget)
    refiner = NeighbourRefiner(candidates, trainer, halving, sampler, log, standings, rng)
    effort = max(usual, log.inherited)
    trainer.time(budget)
    while budget.total >= log.drops:
        scored = len(log.seen)
        if candidates.count and candidates.count - scored <= budget.total // log.drops:
            halving.final(proposer.best(trainer.values, candidates.count))
            break
        budget.open_cycle(effort)
        trainer.learn(budget)
        evaluations = _HALVING_SHARE * min(_HALVING_TILES / candidates.tiles, 1) * budget.left
        tilings = trainer.promising(max(halving.capacity(evaluations), settings.top_k))
        contenders = halving.contenders(tilings, _SURROGATE_DROPS * trainer.expected(tilings))
        halving.run(contenders, evaluations, settings.top_k)
        refiner.refine(budget)
        has_more = (settings.budget or settings.time_limit_s) and log.spent < _LAST_CYCLE
        if not has_more or len(log.seen) == scored:
            break
        effort *= 2
    return trainer
