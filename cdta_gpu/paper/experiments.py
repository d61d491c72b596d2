"""Runs the paper's eight searches, and scores each winner in all six scenarios."""

from collections.abc import Sequence
from pathlib import Path

from cdta_gpu import api
from cdta_gpu.assess.paper_tables import rate_and_power
from cdta_gpu.config.loading import load_config
from cdta_gpu.paper import published
from cdta_gpu.paper.readings import Reading, configure
from cdta_gpu.paper.records import Experiment, Rerun, Sample
from cdta_gpu.paper.sampling import sample_tilings
from cdta_gpu.report.run_answer import run_answer
from cdta_gpu.results.folder import DETAILS
from cdta_gpu.results.run_result import RunResult
from cdta_gpu.results.stored_files import read_arrays
from cdta_gpu.support.cores import serial_blas
from cdta_gpu.support.errors import NoTilingError
from cdta_gpu.support.monitor import Monitor, terminal_monitor

_TILES = {
    "P": ["P6"],
    "L": ["L6"],
    "P+L": [{"shape": shape, "orientations": "vertical"} for shape in ("P6", "L6")],
}

_SAMPLE, _PUBLISHED_SAMPLE = 100, 300
"""Tilings in a sample. It is larger where the paper gives a share to compare with."""


@serial_blas()
def rerun_paper(
    out: Path, reading: Reading, fit_noise: bool, overrides: Sequence[str], progress: bool
) -> Rerun:
    """Each search has its own run folder in `out`, so a stopped rerun goes on where it was."""
    monitor = terminal_monitor() if progress else Monitor()
    configs, settings, cutoff_origin = configure(reading, fit_noise, overrides, monitor)

    results: dict[tuple[str, str], RunResult] = {}
    samples: dict[tuple[str, str], Sample] = {}
    for number, (tiles, name) in enumerate(published.GAINS, 1):
        monitor.note(f"Search {number} of {len(published.GAINS)}: {tiles} in {name}")
        config = load_config(configs[name], {"tiles": _TILES[tiles]})
        folder = out / f"{tiles.lower().replace('+', '')}-{name}"
        result = results[tiles, name] = api.run(config, folder, report=False, progress=progress)
        if result.best is None:
            answer = run_answer(result)
            raise NoTilingError(f"{tiles} in {name}: {answer.decision} {answer.reason}")
        if result.tilings and result.evaluated < result.tilings:
            size = _PUBLISHED_SAMPLE if (tiles, name) in published.ABOVE_BASELINE else _SAMPLE
            samples[tiles, name] = sample_tilings(result, size, monitor)

    monitor.note("Scoring each winner in every scenario.")
    across = api.compare(configs, [result.leaders[0] for result in results.values()])
    experiments = []
    for place, (search, result) in enumerate(results.items()):
        details, validation = read_arrays(result.folder / DETAILS), result.validation
        experiments.append(
            Experiment(
                *search,
                result.tilings or result.evaluated,
                _above_baseline(result, samples.get(search)),
                rate_and_power(details, "best"),
                rate_and_power(details, "baseline"),
                validation.gain_percent if validation else None,
                validation.gain_interval_percent if validation else None,
                tuple(across[other].layouts[place].gain_percent for other in published.SCENARIOS),
                samples.get(search),
            )
        )
    link = configs[published.SCENARIOS[0]].link
    return Rerun(settings, tuple(experiments), link.precoder, link.cutoff, cutoff_origin)


def _above_baseline(result: RunResult, sample: Sample | None) -> int | None:
    if result.tilings is None:
        return None
    return (
        result.tilings * sample.above_baseline // sample.size if sample else result.above_baseline
    )
