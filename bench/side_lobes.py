"""What a side-lobe limit costs in time, on the `network` config at 5° of tilt."""

import random
from collections.abc import Iterator

import numpy as np

import cdta_gpu
from bench.common import Options, in_turns, table
from bench.guided_search import _search, _seeds
from cdta_gpu.assess.array_pattern import ArrayPattern
from cdta_gpu.assess.details import element_field
from cdta_gpu.assess.lobe_bound import LobeBound
from cdta_gpu.study.candidates import find_candidates
from cdta_gpu.study.design import Design
from cdta_gpu.study.sources import open_sources

_TILT_DEG, _LIMIT_DB = 5, -5.7
_SETTINGS = (f"array.electrical_downtilt_deg={_TILT_DEG}", "system.drops=0")
_BOUNDED, _EXACT = 10_000, 100


def side_lobe_cost(_options: Options) -> Iterator[str]:
    """The coarse grid's bound beside the report's far field, on random tilings."""
    config = cdta_gpu.load_config("network", _SETTINGS)
    candidates = find_candidates(config, [x.size for x in open_sources(config, None, False)])
    assert candidates.space
    placements, field = candidates.placements, element_field(config, True)
    tilings = candidates.space.sample(_BOUNDED, random.Random(0))
    bound, exact = LobeBound(ArrayPattern(config.array, field)), list[float | None]()
    levels = bound.of_tilings(placements, tilings, _TILT_DEG)

    def measure() -> None:
        pattern, layouts = ArrayPattern(config.array, field), map(placements.layout, tilings)
        exact[:] = (
            pattern.worst_side_lobe_db(Design(next(layouts), _TILT_DEG)) for _ in range(_EXACT)
        )

    tasks = {"bound": lambda: bound.of_tilings(placements, tilings, _TILT_DEG), "exact": measure}
    seconds = in_turns(tasks, 1)
    ratio = seconds["exact"][0] / _EXACT / (seconds["bound"][0] / _BOUNDED)
    equal = (np.abs(np.array(exact) - levels[:_EXACT]) < 1e-5).sum()
    yield f"The bound is {ratio:.0f} times as fast, and equal for {equal} of {_EXACT} tilings."
    share = 100 * (levels <= _LIMIT_DB).mean()
    yield f"At most {share:.2f} % of {_BOUNDED:,} random tilings meet {_LIMIT_DB} dB."


def side_lobe_search(_options: Options) -> Iterator[str]:
    """Each seed with and without the limit. Validation, which is the same for both, is left out."""
    limit, rows = f"search.max_side_lobe_db={_LIMIT_DB}", []
    _search("network", *_SETTINGS, limit, "channel.drops=16", "search.budget=200")  # compiles
    for seed in _seeds(5):
        free, limited = (
            _search("network", *_SETTINGS, f"search.seed={seed}", *x) for x in ([], [limit])
        )
        lobes = (f"{x.best.side_lobe_db:.2f}" for x in (free, limited))
        price = 100 * (limited.best.mean_sum_rate / free.best.mean_sum_rate - 1)
        times = f"{free.seconds:.1f}", f"{limited.seconds / free.seconds:.2f}"
        rows.append([str(seed), *lobes, f"{price:+.2f}", *times])
    header = ["Free, dB", f"Under {_LIMIT_DB}, dB", "Rate, %", "Free, CPU s", "CPU time ratio"]
    yield from table(["Seed", *header], rows)
