"""Small problems with every kind of drop that a backend has to get right."""

from itertools import pairwise

import numpy as np

from cdta_gpu.link.problem import Problem
from cdta_gpu.tiling.shapes import named_shape
from cdta_gpu.tiling.space import TilingSpace


def gaussian(rng, *shape):
    return rng.standard_normal((*shape[:-1], 2 * shape[-1])).view(complex)


def ordinary(rng, channels):
    pass


def ill_conditioned(rng, channels):
    """Two users draw closer from drop to drop, through every method's limit."""
    for drop, gap in enumerate(np.logspace(-1, -7, len(channels))):
        channels[drop, -1] = channels[drop, 0] + gap * channels[drop, -1]


def twin_users(rng, channels):
    channels[0, -1] = channels[0, 0]
    channels[-1, -1] = 0.3j * channels[-1, 0]


def zero_user(rng, channels):
    channels[0, 0] = 0
    channels[-1, -1, -1] = 0


def empty_drop(rng, channels):
    channels[-1] = 0


def wide_gains(rng, channels):
    """Amplitudes from 1e-9 to 1 within every drop."""
    for drop in channels:
        exponents = rng.permutation(np.linspace(-9, 0, len(drop)))
        drop *= 10 ** exponents[:, None, None, None] / np.abs(drop).max()


def everything(rng, channels):
    ill_conditioned(rng, channels[:4])
    twin_users(rng, channels[4:5])
    zero_user(rng, channels[5:6])
    wide_gains(rng, channels[2:])


KINDS = [ordinary, ill_conditioned, twin_users, zero_user, empty_drop, wide_gains, everything]


def strip_tilings(rng, tiles, count, fewest=None):
    """Random ways to cut a line of elements into runs: placements, and rows padded with −1."""
    elements = 2 * tiles + 1
    runs, rows = {}, np.full((count, tiles), -1)
    for row, used in zip(rows, np.linspace(tiles, fewest or tiles, count).round(), strict=True):
        cuts = [0, *sorted(rng.choice(range(1, elements), int(used) - 1, replace=False)), elements]
        row[: int(used)] = [runs.setdefault(run, len(runs)) for run in pairwise(cuts)]
    placements = np.array([[a <= element < b for element in range(elements)] for a, b in runs])
    return placements, rows


def make_problem(kind=ordinary, *, users=4, tiles=4, rx=2, tx=2, drops=8, count=5, **options):
    """A problem and `count` tilings. The same sizes give the same tilings, and one compilation."""
    fewest, seed = options.pop("fewest", None), options.pop("seed", 1)
    placements, tilings = strip_tilings(np.random.default_rng(0), tiles, count, fewest)
    rng = np.random.default_rng(seed)
    channels = 1e-4 * gaussian(rng, drops, users, rx, tx, placements.shape[1])
    kind(rng, channels)
    return Problem(channels, placements, tiles, 43.0, -92.0, **options), tilings


def sionna_problem(shared_data, drops=slice(None)):
    """The paper's array and L tile on the outside reference channels."""
    space = TilingSpace(np.ones((12, 8), bool), named_shape("L6").oriented("all"))
    with np.load(shared_data / "sionna" / "2d-uma-outdoor.npz") as file:
        channels = file["channels"][drops].astype(complex)
    channels = channels.reshape(*channels.shape[:4], -1)
    return Problem(channels, space.placements, space.tiles, 43.0, -92.0), space


def tiled_problem(kind, rows, columns, *shapes, users, rx=2, tx=2, drops=6, **options):
    """A problem with every tiling of a small array, many of them a flip apart."""
    oriented = [each for name in shapes for each in named_shape(name).oriented("all")]
    space = TilingSpace(np.ones((rows, columns), bool), oriented)
    rng = np.random.default_rng(options.pop("seed", 1))
    channels = 1e-4 * gaussian(rng, drops, users, rx, tx, rows * columns)
    kind(rng, channels)
    problem = Problem(channels, space.placements, space.tiles, 43.0, -92.0, **options)
    return problem, space.range(0, space.count)
