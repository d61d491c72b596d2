"""Estimates the share of all tilings that beat the baseline.

A guided search scores mostly good tilings, so its own count says nothing about that share.
"""

import random

from cdta_gpu.paper.readings import baseline_evaluator
from cdta_gpu.paper.records import Sample
from cdta_gpu.results.folder import RunFolder
from cdta_gpu.results.run_result import RunResult
from cdta_gpu.results.stored_files import WorkStore
from cdta_gpu.study.candidates import tiling_space
from cdta_gpu.study.design import Design
from cdta_gpu.support.cores import in_parallel
from cdta_gpu.support.digests import digest_of
from cdta_gpu.support.monitor import Monitor
from cdta_gpu.tiling.layout import Layout

SAMPLE = "sample.npz"


def sample_tilings(result: RunResult, size: int, monitor: Monitor) -> Sample:
    """The count is stored in the run folder, so that a resumed rerun does not repeat the work."""
    from scipy.stats import binomtest

    folder, store = RunFolder(result.folder), WorkStore(result.folder, monitor.note)
    with folder.lock():
        path, digest = folder.path / SAMPLE, digest_of([folder.manifest(), size])
        if stored := store.read(path, digest):
            above = int(stored["above_baseline"])
        else:
            above = _count_above_baseline(result, size, monitor)
            store.write(path, digest, {"above_baseline": above})
    low, high = binomtest(above, size).proportion_ci(0.95, "wilson")
    return Sample(size, above, (100 * float(low), 100 * float(high)))


def _count_above_baseline(result: RunResult, size: int, monitor: Monitor) -> int:
    """On all of the search's drops, whatever the coverage, as an exhaustive search counts."""
    config = result.config
    space = tiling_space(config, result.summary["least_subarrays"])
    tilings = space.sample(size, random.Random(config.search.seed))
    evaluator = baseline_evaluator(config, monitor)
    with monitor.stage("Sampling", "tilings", size) as advance:

        def is_above(layout: Layout) -> bool:
            gain = evaluator.fast_score(Design(layout), None).gain_percent
            advance(1)
            return gain is not None and gain > 0

        return sum(in_parallel(is_above, map(space.layout, tilings), config.compute.threads))
