"""How honest the 95 % intervals are on files whose drops are alike."""

from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

import cdta_gpu
from bench.common import Options, table
from cdta_gpu.assess.bootstrap import DropRates, summarise
from cdta_gpu.backends.compute import Compute
from cdta_gpu.backends.engine import Engine
from cdta_gpu.channel.files.drops import UserPool, split_channels
from cdta_gpu.channel.files.settings import Pool
from cdta_gpu.link.objective import MEAN_SUM_RATE
from cdta_gpu.study.candidates import tiling_space
from cdta_gpu.study.design import Design
from cdta_gpu.study.scenario_channels import ScenarioChannels

_FILES = 200
_ROUTES, _TRUTH_DROPS = 100, 6000
_COUNT, _USERS, _SIDE = 200, 3, 4

Generator = np.random.Generator


def _independent(rng: Generator, count: int = _COUNT, users: int = _USERS) -> np.ndarray:
    return 1e-5 * rng.normal(size=(count, users, 1, 1, _SIDE, _SIDE, 2)) @ [1, 1j]


def _places(rng: Generator, users: int = _USERS, places: int = 20) -> np.ndarray:
    copies = np.repeat(_independent(rng, places, users), 10, axis=0)
    return copies + 0.1 * _independent(rng, len(copies), users)


def _route(correlation: float) -> Callable[[Generator], np.ndarray]:
    def draw(rng: Generator) -> np.ndarray:
        drops = _independent(rng)
        for at in range(1, _COUNT):
            drops[at] = correlation * drops[at - 1] + np.sqrt(1 - correlation**2) * drops[at]
        return drops

    return draw


def _grid(rng: Generator) -> np.ndarray:
    """Users in 60 rows of 10, whose channels change over about three steps."""
    from scipy.ndimage import gaussian_filter

    field = _independent(rng, 60, 10)
    return 5 * gaussian_filter(field, 1.5, mode="wrap", axes=(0, 1)).reshape(-1, 1, 1, 1, 4, 4)


_KINDS: dict[str, Callable[[Generator], np.ndarray]] = {
    "Independent drops": _independent,
    "20 places of 10 near-copies": _places,
    "A route, neighbours correlated by 0.7": _route(0.7),
    "A route, neighbours correlated by 0.9": _route(0.9),
    "A route, neighbours correlated by 0.95": _route(0.95),
    "A pool of 60 places of 10 near-copies": lambda rng: _places(rng, 1, 60),
    "A pool on a fine grid": _grid,
}


def held_out(_options: Options) -> Iterator[str]:
    """How often the interval of a held-out gain lies above zero on files without a true gain.

    Every element's channel is an independent Gaussian, so all tilings are equally good.
    """
    space = tiling_space(_config("auto"))
    layouts = [Design(space.layout(tiling)) for tiling in space.range(0, space.count)]
    rows = []
    for name, draw in _KINDS.items():
        files = [draw(np.random.default_rng(seed)) for seed in range(_FILES)]
        plain, found = (
            np.mean([_trial(config, channels, layouts) for channels in files], axis=0)
            for config in (_config(1), _config("auto"))
        )
        rows.append([name, *(f"{100 * share:.1f}" for share in (plain[0], *found))])
    header = [f"% of {_FILES} files", "Above zero, `stretch: 1`", "Above zero, `auto`"]
    yield from table([*header, "Stretches found", "No interval"], rows)


def routes(_options: Options) -> Iterator[str]:
    """How often a simulation's 95 % interval covers the gain over very many independent drops."""
    rng = np.random.default_rng(_ROUTES)
    truth = _simulated_gain(route(rng, 1.0, _TRUTH_DROPS))[0]
    rows = []
    for drops, share in product((10, 24, 100), (0.0, 0.02, 0.1, 0.3, 0.6, 1.0)):
        files = (route(np.random.default_rng(seed), share, drops) for seed in range(_ROUTES))
        given = [ends for links in files if (ends := _simulated_gain(links)[1])]
        covering = sum(low <= truth <= high for low, high in given)
        rows.append([str(drops), f"{100 * share:g}", str(len(given)), str(covering)])
    header = ["Drops", "Users replaced a drop (%)", f"Intervals in {_ROUTES} files", "Covering"]
    yield from table(header, rows)


def route(rng: Generator, share: float, drops: int) -> np.ndarray:
    """Every link of 12 users and 3 sectors. In each drop a user is replaced with this chance."""
    shape = drops, 12, 3, 1, 1, 1, 1, 3  # the last axis is that of the rays
    below = np.radians(rng.uniform(0, 25, (*shape[:-1], 1)) + rng.normal(0, 2, shape))
    across = np.sin(rng.uniform(-1, 1, (*shape[:-1], 1)) + rng.normal(0, 0.2, shape))
    row, column = np.indices((_SIDE, _SIDE))[..., None]
    steering = np.exp(2j * np.pi * (0.5 * column * across - 0.7 * row * np.sin(below)))
    gains = 1e-6 * 10 ** (rng.normal(0, 8, (*shape[:-1], 1)) / 20)
    links = (gains * (rng.normal(size=(*shape, 2)) @ [1, 1j]) * steering).sum(axis=-1)
    for drop in range(1, drops):
        stays = rng.random(shape[1]) >= share
        links[drop, stays] = links[drop - 1, stays]
    return links


def _simulated_gain(links: np.ndarray) -> tuple[float | None, tuple[float, float] | None]:
    """Of 2 × 2 blocks over bars."""
    config = {"array": {"columns": _SIDE, "rows": _SIDE}, "system": {"drops": len(links)}}
    blocks = np.kron([[1, 2], [3, 4]], np.ones((2, 2), int)).ravel()
    (entry,) = cdta_gpu.simulate(config, blocks, channels=links).layouts
    return entry.gain_percent, entry.gain_interval_percent


def _config(stretch: int | str) -> cdta_gpu.Config:
    array, validation = {"columns": _SIDE, "rows": _SIDE}, {"holdout": 0.5, "stretch": stretch}
    return cdta_gpu.load_config({"array": array, "tiles": ["domino"], "validation": validation})


def _trial(
    config: cdta_gpu.Config, channels: np.ndarray, layouts: list[Design]
) -> tuple[bool, bool, bool]:
    """Whether the best layout seems to beat the first, stretches were found, and no interval."""
    given, stretch = cdta_gpu.ChannelSet(channels), config.validation.stretch
    if channels.shape[1] > 1:
        parts = split_channels(given, 0.5, 0, stretch)
    else:
        parts = UserPool(given, Pool(users=_USERS, drops=_COUNT // 2)).draw_split(0.5, 0, stretch)
    engine = Engine(Compute("numpy"))
    search, held = (
        ScenarioChannels("file", config.link, config.array, 0, x, engine) for x in parts
    )
    best = MEAN_SUM_RATE.of(DropRates.of(search, layouts[1:]).user_rate).argmax()
    rates = DropRates.of(held, [layouts[1 + best], layouts[0]])
    interval = summarise([rates], MEAN_SUM_RATE, "mean", True, "held out", 0).gain_interval_percent
    return bool(interval and interval[0] > 0), rates.stretches is not None, interval is None
