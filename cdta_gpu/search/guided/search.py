"""A guided search: trains a surrogate, runs successive halving, and refines the best tilings."""

import numpy as np

from cdta_gpu.results.folder import Arrays
from cdta_gpu.results.summary import GuidedProgress
from cdta_gpu.search.context import RunContext, SearchOutcome
from cdta_gpu.search.evaluation_log import EvaluationLog, as_tilings
from cdta_gpu.search.guided.budget import Budget
from cdta_gpu.search.guided.halving import SuccessiveHalving
from cdta_gpu.search.guided.proposals import Proposer, open_proposer
from cdta_gpu.search.guided.refinement import NeighbourRefiner
from cdta_gpu.search.guided.steering import LimitedProposer
from cdta_gpu.search.guided.subsets import BlockSampler, SubsetScorer, digests_of
from cdta_gpu.search.guided.surrogate import relative_values
from cdta_gpu.search.guided.training import SurrogateTrainer
from cdta_gpu.search.scorer import BackendInfo
from cdta_gpu.study.candidates import Candidates
from cdta_gpu.support.limits import MAX_BUDGET

_FIRST_TILINGS = 4

_HALVING_SHARE, _HALVING_TILES = 0.7, 16
"""Successive halving's share of the budget after training. With more tiles, refining gets more."""

_SURROGATE_DROPS = 96
"""In successive halving, a perfect surrogate's prediction counts as much as so many drops."""

_LAST_CYCLE = 0.9
"""Once this share of the budget or time is spent, no further cycle begins."""


def search_guided(context: RunContext) -> SearchOutcome:
    job, candidates, seed = context.job, context.candidates, context.config.search.seed
    if context.cluster is not None:
        context.monitor.note("A guided search runs in this process, so the cluster is not used.")
    known = candidates.tiling_of(context.baseline.layout) if context.baseline else None
    rng = np.random.default_rng(seed)
    proposer = open_proposer(candidates, known, rng, job.compute.threads)
    drawn = proposer.draw(proposer.surrogate.zeros, _FIRST_TILINGS)
    scorer = SubsetScorer(job, drawn, context.budget, context.engine)
    context.monitor.note(str(scorer.backend_info))

    log = EvaluationLog(context, scorer.rate, scorer.backend_info.backend)
    if log.inherited:
        rng.bit_generator.state = np.random.PCG64([seed, log.inherited]).state
    with log.searching("evaluations") as advance:
        log.rate([*([known] if known else []), *as_tilings(drawn)])
        trainer = _cycles(context, proposer, BlockSampler(job, scorer, log, rng, advance), log, rng)
    return _outcome(context, scorer.backend_info, log, trainer)


def _cycles(
    context: RunContext,
    proposer: Proposer,
    sampler: BlockSampler,
    log: EvaluationLog,
    rng: np.random.Generator,
) -> SurrogateTrainer:
    """One cycle, or with a budget or time limit to spend, cycles that each double the effort."""
    job, candidates, settings = context.job, context.candidates, context.config.search
    usual = context.usual_budget * log.drops
    budget = Budget(log, usual)
    check = job.side_lobes
    steered = LimitedProposer(proposer, check, job.compute.threads) if check else proposer
    trainer = SurrogateTrainer(job, candidates.count, steered, sampler, log)
    halving = SuccessiveHalving(job, sampler, log, budget)
    refiner = NeighbourRefiner(candidates, trainer, halving, sampler, log, rng)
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


def _outcome(
    context: RunContext, backend_info: BackendInfo, log: EvaluationLog, trainer: SurrogateTrainer
) -> SearchOutcome:
    digests = [rows["mark"] for rows in log.trials]
    digests += [digests_of(rows["tiling"]) for rows in log.ratings()]
    tried = len(np.unique(np.concatenate(digests)))
    progress = GuidedProgress(tried, log.evaluations, trainer.fit, not trainer.is_poor)
    details = {} if trainer.fit is None else _details(context.candidates, trainer)
    notes = _notes(context, progress, len(log.seen))
    return SearchOutcome(log.totals, backend_info, log.ratings, None, progress, details, notes)


def _notes(context: RunContext, progress: GuidedProgress, evaluated: int) -> tuple[str, ...]:
    if evaluated == context.candidates.count:
        return ("The tilings are so few that the guided search scored each on all drops.",)
    effort = (
        f"The guided search tried {progress.tried:,} tilings in {progress.evaluations:,} "
        f"evaluations, and scored {evaluated:,} of them on all drops."
    )
    if progress.followed_model:
        return (effort,)
    settings, more = (
        context.config.search,
        f"--set search.budget={min(4 * context.budget, MAX_BUDGET)}",
    )
    if settings.time_limit_s:
        more = "a larger search.time_limit_s" + " and search.budget" * bool(settings.budget)
    cause = "It had too little budget or time to learn a model of the tiles"
    if progress.fit is not None:
        cause = (
            f"Its model of the tiles fits poorly, and explains only {100 * progress.fit:.0f} % of "
            "the differences between held-out tilings"
        )
    return (
        effort,
        f"{cause}. So it improved its best samples instead. To go on, run it with {more}.",
    )


def _details(candidates: Candidates, trainer: SurrogateTrainer) -> Arrays:
    placements, space, allowed = candidates.placements, candidates.space, candidates.tile_count
    fixed_count = space.fewest_tiles == space.tiles if space else allowed.least == allowed.most
    predicted, measured = trainer.predicted, trainer.measured
    return {
        "guided_values": relative_values(
            trainer.values[: len(placements)], placements, fixed_count
        ),
        "guided_kinds": placements.kinds.astype(np.int32),
        "guided_elements": placements.elements[placements.padded].astype(np.int16),
        "guided_predicted": predicted - predicted.mean(),
        "guided_measured": measured - measured.mean(),
    }
