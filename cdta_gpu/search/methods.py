"""The search methods behind one call, and the choice among them."""

from collections.abc import Sequence

from cdta_gpu.config.schema import Config
from cdta_gpu.link.problem import ProblemSize
from cdta_gpu.search import time_estimates
from cdta_gpu.search.context import RunContext, SearchOutcome
from cdta_gpu.search.exhaustive import search_all
from cdta_gpu.search.local import search_locally
from cdta_gpu.study.candidates import Candidates


def choose_method(
    config: Config, candidates: Candidates, problem_sizes: Sequence[ProblemSize]
) -> str:
    """The method that `auto` takes."""
    if candidates.count is None:
        return "guided"
    seconds = time_estimates.expected_seconds(
        problem_sizes, candidates.tiles, candidates.count, config.compute
    )
    return "exhaustive" if seconds <= time_estimates.SHORT_SECONDS else "guided"


def search(context: RunContext) -> SearchOutcome:
    """By the config's method, which is no longer `auto`."""
    method, space = context.config.search.method, context.candidates.space
    if method == "guided":
        from cdta_gpu.search.guided.search import search_guided

        return search_guided(context)
    return search_locally(context) if method == "local" or not space else search_all(context, space)
