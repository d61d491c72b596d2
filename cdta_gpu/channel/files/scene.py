"""One scene of a ray tracer: many places, from which drops of a usual load are drawn.

Some places choose tilts and layouts, and others report the results. Neighbours are found from the
channels, wherever they stand in the file. The constants are ours.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cdta_gpu.channel.channel_set import NetworkChannels
from cdta_gpu.channel.files.chunks import blocks
from cdta_gpu.channel.files.spectra import angular_spectra
from cdta_gpu.channel.files.stretches import Stretch

REPORTING_SHARE = 2 / 3

_FEATURES = 128
"""Longer spectra are projected onto so many random directions, which keeps their distances."""

_SAMPLED_PLACES = 256
_MOST_PATCHES = 2048
_NEAR_COPY, _ALIKE = 0.05, 0.75
"""Squared distances between spectra, as shares of the median one within a sector."""

_MOST_NEIGHBOURS = 16
"""On average. In a dense scene, places far apart look alike too."""

_GRID_STEPS = 4
"""From a place to the next one, and to the three that touch it in the next row."""

_LEAST_SPARED = 0.25

_LEAST_GROUPS = 4


@dataclass(frozen=True, eq=False)
class Scene:
    """Places are flat indices into the file's (drop, user).

    Attributes:
        users: in each drop that is drawn.
        choosing: the same places as `reporting`, if there are too few to keep apart.
    """

    users: int
    choosing: np.ndarray
    reporting: np.ndarray

    @property
    def is_split(self) -> bool:
        return not np.array_equal(self.choosing, self.reporting)

    def groups(self, drops: int) -> list[np.ndarray]:
        """The reporting places in groups that fill a drop each, or as one if too few would."""
        count = min(drops, len(self.reporting) // self.users)
        shuffled = np.random.default_rng(0).permutation(self.reporting)
        return np.array_split(shuffled, count if count >= min(drops, _LEAST_GROUPS) else 1)

    def draw(self, places: np.ndarray, *seed: int) -> np.ndarray:
        """The users of one drop."""
        return np.sort(np.random.default_rng(seed).choice(places, self.users, replace=False))


def split_scene(
    network: NetworkChannels,
    places: np.ndarray,
    users: int,
    share: float,
    seed: int,
    stretch: Stretch,
) -> Scene:
    """About `share` of the places report, spread over the whole scene. Others choose.

    A place that would choose is left out if a reporting one is as alike as a neighbour. The finest
    split that spares enough of them is taken. A number for `stretch` splits whole runs of places.
    """
    rng = np.random.default_rng(seed)
    if isinstance(stretch, int):
        reports = _reporting(np.arange(len(places)) // stretch, np.zeros_like(places), share, rng)
        chooses = ~reports
    else:
        features, sectors = _features(network, places)
        limit, steps = _neighbourhood(features, sectors, places, rng)
        trials = []
        for reports, chooses in _ever_coarser_splits(features, sectors, places, steps, share, rng):
            sample = rng.permutation(np.flatnonzero(chooses))[:_SAMPLED_PLACES]
            is_spared = _nearest(features[sample], features[reports])[1] > limit
            spared = is_spared.sum() / max(len(sample), 1) * chooses.sum()
            trials.append((spared, reports, chooses))
            if spared >= max(users, _LEAST_SPARED * chooses.sum()):
                break
        _, reports, chooses = max(trials, key=lambda trial: trial[0])
        chooses[chooses] = _nearest(features[chooses], features[reports])[1] > limit
    if min(chooses.sum(), reports.sum()) < users:
        return Scene(users, places, places)
    return Scene(users, places[chooses], places[reports])


def _features(network: NetworkChannels, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each place's angular spectrum at all sectors, and its strongest sector."""
    _, users, sectors, *_, rows, columns = network.channels.shape
    directions = sectors * rows * columns
    projection = np.eye(min(directions, _FEATURES), dtype=np.float32)
    if directions > _FEATURES:
        projection = np.random.default_rng(0).standard_normal((directions, _FEATURES), np.float32)
    features, strongest = [], []
    for part in blocks(places.shape, directions):
        spectra = angular_spectra(network, *np.divmod(places[part][None], users))[0]
        features.append(spectra @ projection)
        by_sector = np.square(spectra).reshape(len(spectra), sectors, -1).sum(axis=2)
        strongest.append(by_sector.argmax(axis=1))
    return np.concatenate(features), np.concatenate(strongest)


def _squared_distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.vecdot(first, first)[:, None] + np.vecdot(second, second) - 2 * first @ second.T


def _nearest(features: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each place, which of the others is nearest, and the squared distance to it."""
    index, distance = np.zeros(len(features), int), np.zeros(len(features))
    if len(others):
        for start in range(0, len(features), _SAMPLED_PLACES):
            part = slice(start, start + _SAMPLED_PLACES)
            distances = _squared_distances(features[part], others)
            index[part], distance[part] = distances.argmin(axis=1), distances.min(axis=1)
    return index, distance


def _neighbourhood(
    features: np.ndarray, sectors: np.ndarray, places: np.ndarray, rng: np.random.Generator
) -> tuple[float, np.ndarray]:
    """The squared distance of neighbours, and the steps through the file that lead to them.

    Near-copies are always neighbours. There are steps only if consecutive places are alike.
    """
    sample = rng.permutation(len(places))[:_SAMPLED_PLACES]
    distances = _squared_distances(features[sample], features)
    usual = np.median(distances[sectors[sample, None] == sectors])
    most = np.quantile(distances, min(1, (1 + _MOST_NEIGHBOURS) / len(places)))
    consecutive = np.median(np.square(np.diff(features, axis=0)).sum(axis=1))
    if consecutive > _ALIKE * usual:
        return float(min(most, _NEAR_COPY * usual)), np.empty(0, int)
    apart = np.abs(places[sample, None] - places)
    is_near = distances <= min(2 * consecutive, (consecutive + usual) / 2)
    alike = np.bincount(apart[is_near], minlength=2)[1:]
    steps = 1 + np.argsort(-alike, kind="stable")[:_GRID_STEPS]
    has_even_rows = steps.max(initial=0) > _GRID_STEPS  # or only the distance finds the next row
    return float(min(most, max(0 if has_even_rows else consecutive, _NEAR_COPY * usual))), steps


def _ever_coarser_splits(
    features: np.ndarray,
    sectors: np.ndarray,
    places: np.ndarray,
    steps: np.ndarray,
    share: float,
    rng: np.random.Generator,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Whether each place reports, and whether it may choose.

    A grid is split into islands, and any other scene place by place. After that, whole patches
    report, which are the places nearest to ever fewer centres.
    """
    if len(steps):
        yield _islands(places, steps, share, rng)
    else:
        reports = _reporting(np.arange(len(places)), sectors, share, rng)
        yield reports, ~reports
    centres = rng.permutation(features)[: 2 * _MOST_PATCHES]
    while len(centres := centres[: len(centres) // 2]) >= _LEAST_GROUPS:
        reports = _reporting(_nearest(features, centres)[0], sectors, share, rng)
        yield reports, ~reports


def _islands(
    places: np.ndarray, steps: np.ndarray, share: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Random places choose with their neighbours. The ring around each such island is not used."""
    island = np.r_[0, steps, -steps]
    with_ring = np.unique(island[:, None] + island)
    order = rng.permutation(places)
    blocked = np.full(places.max() + 1 + with_ring.max(), len(places))  # by the nth island
    np.minimum.at(blocked, order[:, None] + with_ring, np.arange(len(places))[:, None])
    count = np.quantile(blocked[places], 1 - share, method="lower") + 1
    return blocked[places] >= count, np.isin(places, order[:count, None] + island)


def _reporting(
    patches: np.ndarray, sectors: np.ndarray, share: float, rng: np.random.Generator
) -> np.ndarray:
    """Whether each place reports. Each sector keeps its share of the load in both parts."""
    _, first, patches, sizes = np.unique(patches, True, True, True)
    reports = np.zeros(len(sizes), bool)
    for sector in np.unique(sectors[first]):
        own = rng.permutation(np.flatnonzero(sectors[first] == sector))
        middles = sizes[own].cumsum() - sizes[own] / 2
        reports[own] = middles < share * sizes[own].sum()
    return reports[patches]
