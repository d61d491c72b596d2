"""Guided search beside local search and random sampling.

`CDTA_BENCH_SEEDS=2` runs no more than so many seeds.
"""

import os
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

import cdta_gpu
from bench.common import Options, cdta_run, table
from cdta_gpu.assess.evaluator import LayoutEvaluator
from cdta_gpu.assess.preparation import load_scenarios
from cdta_gpu.backends.registry import Compute
from cdta_gpu.search.guided.proposals import open_proposer
from cdta_gpu.search.guided.subsets import SubsetScorer
from cdta_gpu.search.scorer import ScoringJob
from cdta_gpu.study.baseline import find_baseline
from cdta_gpu.study.candidates import find_candidates
from cdta_gpu.study.design import Design
from cdta_gpu.tiling.cover_graph import CountingLimit

_SIONNA = Path(__file__).resolve().parents[2] / "shared/data/sionna/2d-uma-outdoor.npz"
_FRESH = ("channel.seed=1000", "channel.drops=4000")
_GUIDED = ("search.method=guided", "search.budget=null")


class Found(NamedTuple):
    """A winner, with the CPU seconds from the config to it."""

    best: cdta_gpu.ScoredLayout
    seconds: float
    evaluations: int


def guided_optimum(_options: Options) -> Iterator[str]:
    """All P+L tilings of the Sionna file, whose best is known."""
    if not _SIONNA.exists():
        yield "The reference data is not at ../shared/data."
        return
    file = f"channel.file={_SIONNA}"
    # The best of all orientations has only upright tiles, so this small search finds its rate.
    optimum = _search("p-and-l-upright", file).best.mean_sum_rate
    guided = [_search("p-and-l", file, *_GUIDED, f"search.seed={seed}") for seed in _seeds(20)]
    budget = int(median(x.evaluations for x in guided)) // 200
    local = file, "search.method=local", f"search.budget={budget}"
    found = {
        "Guided search": guided,
        "Local search": [_search("p-and-l", *local, f"search.seed={seed}") for seed in _seeds(5)],
        "Random sampling": [_sample("p-and-l", [file], budget, seed) for seed in _seeds(5)],
    }
    rows = []
    for method, runs in found.items():
        short = np.array([max(100 * (1 - x.best.mean_sum_rate / optimum), 0) for x in runs])
        counts = [f"{(short <= near).sum()} of {len(runs)}" for near in (1e-6, 0.5)]
        work = (
            f"{median(x.evaluations for x in runs):,.0f}",
            f"{median(x.seconds for x in runs):.1f}",
        )
        rows.append([method, *counts, f"{short.max():.2f}", *work])
    header = [f"On {optimum:.2f}", "Within 0.5 %", "Worst shortfall, %", "Evaluations", "CPU s"]
    yield from table(["Method", *header], rows)

    settings = [file, "validation.drops=0"]
    commands = {"2d-uma-outdoor": settings, "p-and-l": [*settings, *_GUIDED]}
    turns = [
        [cdta_run(own, "--no-report", config=name).seconds for name, own in commands.items()]
        for _ in _seeds(3)
    ]
    exhaustive, seconds = np.median(turns, axis=0)
    yield (
        f"The whole command without a report takes {seconds:.1f} s, {seconds / exhaustive:.2f} "
        f"times the exhaustive P search's {exhaustive:.1f} s."
    )


def guided_fresh(_options: Options) -> Iterator[str]:
    """Built-in channels: what each method's winner keeps on common fresh drops."""
    found: dict[str, list[Found]] = {}
    for seed in _seeds(5):
        own = f"channel.seed={seed}", f"search.seed={seed}"
        guided = _search("p-and-l", *own, *_GUIDED)
        budget = guided.evaluations // 200
        for method, run in {
            "P+L, guided search, 2,000 drops": guided,
            "P, exhaustive, 200 drops": _search("2d-uma-outdoor", *own),
            "P+L, local search, 200 drops": _search(
                "p-and-l", *own, "search.method=local", f"search.budget={budget}"
            ),
            "P+L, random sampling, 200 drops": _sample("p-and-l", own, budget, seed),
        }.items():
            found.setdefault(method, []).append(run)
    yield from _gains("p-and-l", [], found)


def guided_large(_options: Options) -> Iterator[str]:
    """Spaces that cannot be counted."""
    for title, name, settings in (
        ("All 35 hexominoes on 8 × 12", "p-and-l", ["tiles=[hexominoes]"]),
        ("Tetrominoes on 16 × 16", "tetrominoes-16x16", []),
    ):
        _search(name, *settings, *_GUIDED, "search.budget=1", "channel.drops=8")  # loads kernels
        guided, brief = [*settings, *_GUIDED], ("channel.drops=400", "search.budget=1000")
        found = {
            "Guided search, 2,000 drops": [_search(name, *guided)],
            "Guided search, 400 drops, budget 1,000": [
                _search(name, *guided, *brief, f"search.seed={seed}") for seed in _seeds(3)
            ],
            "Local search, 200 drops, budget 100,000": [
                _search(name, *settings, "search.method=local", "search.budget=100000")
            ],
            "Random sampling, 200 drops, 2,000 tilings": [_sample(name, settings, 2000, 0)],
        }
        yield f"{title}:\n"
        yield from _gains(name, settings, found)


def guided_network(_options: Options) -> Iterator[str]:
    run = cdta_run([], config="network")
    guided, gain = run.summary["guided"], run.summary["validation"]["gain_percent"]
    row = [f"{guided['tried']:,}", f"{guided['fit']:.2f}", f"{gain:+z.1f}"]
    yield from table(
        ["Config", "Tilings tried", "Fit", "Validated gain, %", "Seconds", "Peak MB"],
        [["`network`", *row, f"{run.seconds:.0f}", f"{run.megabytes:.0f}"]],
    )


def _seeds(usual: int) -> range:
    return range(min(usual, int(os.environ.get("CDTA_BENCH_SEEDS", usual))))


def _search(name: str, *settings: str) -> Found:
    began = time.process_time()
    result = cdta_gpu.run(cdta_gpu.load_config(name, [*settings, "validation.drops=0"]))
    evaluations = result.evaluated * result.summary["scenarios"][0]["drops"]
    evaluations = (result.summary["guided"] or {}).get("evaluations", evaluations)
    return Found(result.leaders[0], time.process_time() - began, evaluations)


def _sample(name: str, settings: Sequence[str], count: int, seed: int) -> Found:
    """The best of so many random tilings, each scored on all drops."""
    began, config = time.process_time(), cdta_gpu.load_config(name, [*settings, *_GUIDED[1:]])
    (case,) = load_scenarios(config)
    config = cdta_gpu.load_config(config, _GUIDED)
    extent = case.problem(np.ones((1, 1), bool), 1, False).size
    candidates = find_candidates(config, [extent], CountingLimit(forecasts=True))
    proposer = open_proposer(candidates, None, np.random.default_rng(seed), None)
    tilings = proposer.draw(proposer.surrogate.zeros, count)
    evaluator = LayoutEvaluator([case], config, find_baseline(config, [extent])[0])
    problem = case.problem(candidates.placements.matrix, candidates.tiles, False)
    job = ScoringJob((problem,), evaluator.ranking, None, 1, Compute())
    ratings = SubsetScorer(job, tilings[:4], count, case.engine).rate(tilings, None)
    best = tilings[np.argmax(ratings["objective"] * (ratings["margin_db"] >= 0))]
    scored = evaluator.score(Design(candidates.placements.layout(best)))
    return Found(scored, time.process_time() - began, count * problem.drops)


def _gains(name: str, settings: Sequence[str], found: dict[str, list[Found]]) -> Iterator[str]:
    layouts = [run.best.layout for runs in found.values() for run in runs]
    scored = cdta_gpu.evaluate(cdta_gpu.load_config(name, [*settings, *_FRESH]), layouts).layouts
    gains, rows = iter(x.gain_percent for x in scored), []
    for method, runs in found.items():
        own, fresh = np.array([(run.best.gain_percent, next(gains)) for run in runs]).T
        figures = [f"{x:+z.2f}" for x in (own.mean(), fresh.mean(), fresh.min())]
        rows.append([method, f"{len(runs)}", *figures, f"{median(x.seconds for x in runs):.1f}"])
    header = ["Method", "Seeds", "Own drops, %", "4,000 fresh drops, %", "Worst seed, %", "CPU s"]
    yield from table(header, rows)
