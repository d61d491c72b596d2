"""Sets a guided search up, and has it learn, race and polish."""

import numpy as np

from cdta_gpu.search.assignment import Assignment
from cdta_gpu.search.guided.account import tell
from cdta_gpu.search.guided.learning import Learner
from cdta_gpu.search.guided.polish import Polisher
from cdta_gpu.search.guided.proposals import Proposer, open_proposer
from cdta_gpu.search.guided.purse import Purse
from cdta_gpu.search.guided.race import Racer
from cdta_gpu.search.guided.standings import Standings
from cdta_gpu.search.guided.trials import Bench, Trials
from cdta_gpu.search.ledger import Ledger, as_tilings
from cdta_gpu.search.outcome import Outcome

_FIRST_TILINGS = 4

_RACE_SHARE, _RACE_TILES = 0.7, 16
"""The race's share of what learning leaves. With more tiles it shrinks in favour of polishing."""

_MODEL_DROPS = 96
"""In the race, a perfect model's word counts as much as so many drops."""

_LAST_CYCLE = 0.9
"""Once this share of the allowances is spent, no further cycle begins."""


def search_guided(task: Assignment) -> Outcome:
    job, candidates, seed = task.job, task.candidates, task.settings.seed
    if task.cluster is not None:
        task.watcher.note("A guided search runs in this process, so the cluster is not used.")
    known = candidates.tiling_of(task.baseline) if task.baseline else None
    rng = np.random.default_rng(seed)
    proposer = open_proposer(candidates, known, rng, job.compute.threads)
    drawn = proposer.draw(proposer.model.blank, _FIRST_TILINGS)
    bench = Bench(job, drawn, task.budget)
    task.watcher.note(str(bench.engine))

    ledger = Ledger(task, bench.rate, bench.engine.backend)
    if ledger.inherited:
        rng.bit_generator.state = np.random.PCG64([seed, ledger.inherited]).state
    with ledger.searching("evaluations") as advance:
        ledger.rate([*([known] if known else []), *as_tilings(drawn)])
        learner = _cycles(task, proposer, Trials(job, bench, ledger, rng, advance), ledger, rng)
    return tell(task, bench.engine, ledger, learner)


def _cycles(
    task: Assignment, proposer: Proposer, trials: Trials, ledger: Ledger, rng: np.random.Generator
) -> Learner:
    """One cycle, or with a budget or time limit to spend, cycles that each double the effort."""
    job, candidates, settings = task.job, task.candidates, task.settings
    usual = task.usual_budget * ledger.drops
    purse, standings = Purse(ledger, usual), Standings(job, ledger)
    learner = Learner(job, candidates.count, proposer, trials, ledger, standings)
    racer = Racer(job, trials, ledger, standings, purse)
    polisher = Polisher(candidates, learner, racer, trials, ledger, standings, rng)
    effort = max(usual, ledger.inherited)
    learner.time(purse)
    while purse.total >= ledger.drops:
        scored = len(ledger.seen)
        if candidates.count and candidates.count - scored <= purse.total // ledger.drops:
            racer.final(proposer.best(learner.values, candidates.count))
            break
        purse.open_cycle(effort)
        learner.learn(purse)
        evaluations = _RACE_SHARE * min(_RACE_TILES / candidates.tiles, 1) * purse.left
        entrants = learner.promising(max(racer.field_size(evaluations), settings.top_k))
        field = racer.field(entrants, _MODEL_DROPS * learner.expected(entrants))
        racer.race(field, evaluations, settings.top_k)
        polisher.polish(purse)
        has_more = (settings.budget or settings.time_limit_s) and ledger.spent < _LAST_CYCLE
        if not has_more or len(ledger.seen) == scored:
            break
        effort *= 2
    return learner
