"""Gradient ascent on a feed, with Adam's steps. Each step takes one drop, and is stored."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cdta_gpu.backends.gpu import jax_devices
from cdta_gpu.backends.registry import locate
from cdta_gpu.config.schema import compute_of
from cdta_gpu.results.folder import SYSTEM
from cdta_gpu.results.stored_files import WorkStore
from cdta_gpu.study.design import Design
from cdta_gpu.support.digests import digest_of
from cdta_gpu.support.errors import AccuracyError
from cdta_gpu.support.monitor import Monitor
from cdta_gpu.system.engines import open_engine
from cdta_gpu.system.network_comparison import NetworkComparison
from cdta_gpu.system.shaping.held_slots import hold_slots
from cdta_gpu.system.shaping.shared_feeds import SharedFeeds

STEPS, _AVERAGED_STEPS = 40, 12
"""Ours. The result is the mean of the last steps, which evens out the drops that they took."""

_FIRST_STEP, _LAST_STEP = 0.08, 0.01
"""Ours, in nepers and radians."""

_DECAYS = 0.8, 0.99
"""Ours: of the running means of the gradient and of its square."""

_METHOD = 1
"""Raise this when the steps change, so that stored ones are not reused."""


def shape_feed(
    comparison: NetworkComparison, start: Design, folder: Path | None, monitor: Monitor
) -> Design:
    """From a tilted design, on the drops that make the choices. Nothing in it is random."""
    config, limit = comparison.config, comparison.limit
    shared = SharedFeeds(start.relabelled(), config.array, config.design.max_taper_db)
    digest = _digest(comparison, start)
    path = folder and folder / SYSTEM / f"feed-{digest}.npz"
    stored = folder and path and WorkStore(folder, monitor.note).read(path, digest)
    gradients = list(stored["gradients"]) if stored else []
    path_taken = [shared.first_unknowns]
    for done in range(1, len(gradients) + 1):
        path_taken.append(shared.within_limits(path_taken[-1] + _step(gradients[:done])))

    with monitor.stage("Shaping the feed", "steps", STEPS, len(gradients)) as advance:
        slope = _Slope(comparison, shared) if len(gradients) < STEPS else None
        while slope and len(gradients) < STEPS:
            gradients.append(slope.at(path_taken[-1], len(gradients)))
            path_taken.append(shared.within_limits(path_taken[-1] + _step(gradients)))
            if path:
                WorkStore.write(path, digest, {"gradients": np.array(gradients)})
            advance(1)

    mean = shared.recentred(np.mean(path_taken[-_AVERAGED_STEPS:], axis=0))
    if not limit:
        return mean
    latest_first = [mean, *map(shared.recentred, reversed(path_taken))]
    return next(filter(comparison.meets_limit, latest_first), mean)


class _Slope:
    """Gives the gradient. The steps take the scenarios, drops and subcarriers in turn."""

    def __init__(self, comparison: NetworkComparison, shared: SharedFeeds) -> None:
        compute = compute_of(comparison.config)
        gpu = locate("jax", compute, frozenset())
        device = jax_devices.find(None if compute.backend in ("numba", "numpy") else gpu)
        from cdta_gpu.system.shaping.gradient import FeedMerit

        self._comparison, self._shared, self._engine = comparison, shared, open_engine(compute)
        self._merits = [FeedMerit(shared, x.sector_model, device) for x in comparison.networks]

    def at(self, unknowns: np.ndarray, step: int) -> np.ndarray:
        from cdta_gpu.system.shaping.gradient import HeldLobes

        comparison, design = self._comparison, self._shared.design(unknowns)
        turn, scenario = divmod(step, len(self._merits))
        network = comparison.networks[scenario]
        turn, number = divmod(turn, len(network.choosing))
        drop = comparison.simulator.load(network, network.choosing[number])
        sectors, subcarrier = network.sector_model, turn % len(drop.links)
        with self._engine.working():
            held = hold_slots(
                self._engine, drop, subcarrier, sectors.transmitter(design), sectors.link
            )
        lobes = HeldLobes.of(comparison.limit, design) if comparison.limit else None
        gradient = self._merits[scenario].gradient(unknowns, held, lobes)
        if not np.isfinite(gradient).all():
            raise AccuracyError(
                "The feed's gradient is not a number. Check the channels' level with `cdta "
                "inspect`, and link.tx_power_dbm and link.noise_dbm."
            )
        return gradient


def _step(gradients: Sequence[np.ndarray]) -> np.ndarray:
    """Adam's step after these gradients. Its size falls along half a cosine."""
    ages, history = np.arange(len(gradients))[::-1], np.array(gradients)
    mean = np.average(history, axis=0, weights=_DECAYS[0] ** ages)
    square = np.average(history**2, axis=0, weights=_DECAYS[1] ** ages)
    remaining = (1 + np.cos(np.pi * ages[0] / STEPS)) / 2
    size = _LAST_STEP + (_FIRST_STEP - _LAST_STEP) * remaining
    return size * mean / (np.sqrt(square) + 1e-8)


def _digest(comparison: NetworkComparison, start: Design) -> str:
    config, limit = comparison.config, comparison.limit
    drops = [list(map(x.digest_of, x.choosing)) for x in comparison.networks]
    limits = config.design.max_taper_db, limit and [limit.max_db, limit.pattern.digest]
    array = config.array.model_dump(mode="json", exclude={"element"})
    return digest_of([_METHOD, drops, start.digest, limits, array])
