"""Local search beside random sampling, on spaces whose best tiling is known."""

from collections.abc import Iterator

import numpy as np

import cdta_gpu
from bench.common import Options, table


def local_search(options: Options) -> Iterator[str]:
    rows = _compare("P", cdta_gpu.run(options.config()), share=0.1, seeds=20, near=0.5)
    if options.p_and_l:
        rows += _compare("P+L", cdta_gpu.load_run(options.p_and_l), share=0.005, seeds=5, near=1)
    yield from table(
        ["Space and method", "Budget", "Seeds", "Median shortfall, %", "Worst, %"], rows
    )
    if not options.p_and_l:
        yield "For P+L as well, give a finished run of `p-and-l` with --p-and-l."


def _compare(
    name: str, whole: cdta_gpu.RunResult, share: float, seeds: int, near: float
) -> list[list[str]]:
    budget, scores = int(share * whole.evaluated), whole.scores()
    covering_rates = scores["mean_sum_rate"] * scores["covers"]
    found: dict[str, list[float]] = {"local search": [], "random sampling": []}
    for seed in range(seeds):
        search = {"method": "local", "budget": budget, "seed": seed, "top_k": 1}
        config = cdta_gpu.load_config(whole.config, {"search": search, "validation.drops": 0})
        found["local search"].append(cdta_gpu.run(config).leaders[0].mean_sum_rate)
        drawn = np.random.default_rng(seed).choice(covering_rates, budget, replace=False)
        found["random sampling"].append(drawn.max())
    rows = []
    for method, rates in found.items():
        short = np.maximum(100 * (1 - np.array(rates) / whole.leaders[0].mean_sum_rate), 0)
        within = f"{(short <= near).sum()} of {seeds} within {near:g} %"
        rows.append(
            [
                f"{name}, {method}",
                f"{budget:,}",
                within,
                f"{np.median(short):.2f}",
                f"{short.max():.2f}",
            ]
        )
    return rows
