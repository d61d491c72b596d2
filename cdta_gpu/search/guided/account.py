"""Says how a guided search went: in the summary, in notes, and in arrays for the report."""

import numpy as np

from cdta_gpu.results.folder import Arrays
from cdta_gpu.results.guided import GuidedProgress
from cdta_gpu.search.context import Assignment
from cdta_gpu.search.evaluation_log import EvaluationLog
from cdta_gpu.search.guided.subsets import digests_of
from cdta_gpu.search.guided.surrogate import relative_values
from cdta_gpu.search.guided.training import SurrogateTrainer
from cdta_gpu.search.outcome import SearchOutcome
from cdta_gpu.search.scorer import BackendInfo
from cdta_gpu.study.candidates import Candidates
from cdta_gpu.support.limits import MAX_BUDGET


def tell(
    task: Assignment, backend_info: BackendInfo, log: EvaluationLog, trainer: SurrogateTrainer
) -> SearchOutcome:
    digests = [rows["mark"] for rows in log.trials]
    digests += [digests_of(rows["tiling"]) for rows in log.ratings()]
    tried = len(np.unique(np.concatenate(digests)))
    progress = GuidedProgress(tried, log.evaluations, trainer.fit, not trainer.is_poor)
    details = {} if trainer.fit is None else _details(task.candidates, trainer)
    notes = _notes(task, progress, len(log.seen))
    return SearchOutcome(log.totals, backend_info, log.ratings, None, progress, details, notes)


def _notes(task: Assignment, progress: GuidedProgress, evaluated: int) -> tuple[str, ...]:
    if evaluated == task.candidates.count:
        return ("The tilings are so few that the guided search scored each on all drops.",)
    effort = (
        f"The guided search tried {progress.tried:,} tilings in {progress.evaluations:,} "
        f"evaluations, and scored {evaluated:,} of them on all drops."
    )
    if progress.followed_model:
        return (effort,)
    settings, more = task.settings, f"--set search.budget={min(4 * task.budget, MAX_BUDGET)}"
    if settings.time_limit_s:
        more = "a larger search.time_limit_s" + " and search.budget" * bool(settings.budget)
    cause = "It had too little budget or time to learn a model of the tiles"
    if progress.fit is not None:
        cause = (
            f"Its model of the tiles fits poorly, and explains only {100 * progress.fit:.0f} % of "
            "the differences between held-out tilings"
        )
    return effort, f"{cause}. So it leaned on racing and climbing. To go on, run it with {more}."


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
