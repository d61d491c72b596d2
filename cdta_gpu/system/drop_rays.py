"""From the rays of a drop under the practical link to its channels."""

import threading
from dataclasses import dataclass

import numpy as np

from cdta_gpu.channel.moving_users import NetworkRays
from cdta_gpu.system.drop import DropChannels, SlotEngine


@dataclass(frozen=True, eq=False)
class DropRays:
    """`shape` and `seed` are those of `DropChannels`."""

    rays: NetworkRays
    shape: tuple[int, ...]
    seed: tuple[int, ...]

    def summed(self, engine: SlotEngine) -> DropChannels:
        _, users, sectors, *ports = self.shape
        pieces = self.rays.every_link(engine.sum_waves)
        links = engine.gathered(
            ((x.user * sectors + x.sector, x.channels) for x in pieces),
            engine.empty_channels((users * sectors, *ports)),
        )
        return DropChannels(links.reshape(self.shape), _StaleLinks(self, engine), None, self.seed)


class _StaleLinks:
    """Which sector serves a user depends on the design, but seldom changes from one to the next.

    So the last copy is kept, and only the links of users that have changed sector are summed again.
    """

    def __init__(self, drop: DropRays, engine: SlotEngine) -> None:
        _, users, _, *ports = drop.shape
        self._rays, self._engine, self._lock = drop.rays, engine, threading.Lock()
        self._serving, self._links = np.full(users, -1), engine.empty_channels((users, *ports))

    def __call__(self, serving: np.ndarray) -> np.ndarray:
        with self._lock:
            if np.array_equal(serving, self._serving):
                return self._links[None]
            changed = np.where(serving == self._serving, -1, serving)
            pieces = self._rays.as_sounded(changed, self._engine.sum_waves)
            links = self._engine.gathered(
                ((x.user, x.channels) for x in pieces), self._links.copy()
            )
            self._serving, self._links = serving.copy(), links
            return links[None]
