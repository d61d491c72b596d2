"""Draws a scenario's channels from the built-in model, block by block on all cores."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from cdta_gpu.channel.channel_set import ChannelSet, select
from cdta_gpu.channel.generate import check_size, generate_channels
from cdta_gpu.channel.network import Sectors
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.channel.seeding import batches
from cdta_gpu.config.schema import Array
from cdta_gpu.support.cores import in_parallel

_ARRAYS = ("channels", "positions", "interference_dbm")


class DrawnDrops:
    """Keeps the batches of drops that were used last, with up to `most_bytes` of channels.

    The default holds the drops on which a network's tilt is chosen, until the search needs them.
    """

    def __init__(self, most_bytes: int = 2**25) -> None:
        self._room_bytes, self._lock = most_bytes, threading.Lock()
        self._kept = OrderedDict[Hashable, ChannelSet]()

    def get(self, key: Hashable, draw: Callable[[], ChannelSet]) -> ChannelSet:
        with self._lock:
            if key in self._kept:
                self._kept.move_to_end(key)
                return self._kept[key]
        drawn = draw()
        with self._lock:
            if self._kept.setdefault(key, drawn) is drawn:
                self._room_bytes -= drawn.channels.nbytes
            while self._room_bytes < 0:
                self._room_bytes += self._kept.popitem(last=False)[1].channels.nbytes
        return drawn


@dataclass(frozen=True, eq=False)
class ChannelModel:
    """All that decides the built-in channels. `sectors` is used only with several sites.

    Models may share `drawn` for as long as their element's pattern files stay the same.
    """

    panel: Array
    scenario: Scenario
    sectors: Sectors
    drawn: DrawnDrops = field(default_factory=DrawnDrops)

    def changed(self, tilt_deg: float, **settings: Any) -> Self:
        """The model with this tilt in every sector, and these settings."""
        scenario = self.scenario.model_copy(update=settings)
        return replace(self, panel=self.panel.at_tilt(tilt_deg), scenario=scenario)

    def draw(
        self,
        first_drop: int,
        drops: int,
        threads: int | None = 1,
        advance: Callable[[int], None] = lambda _count: None,
    ) -> ChannelSet:
        """The same as `generate_channels`, which always computes whole batches of drops."""
        check_size(self.panel, self.scenario, first_drop, drops)
        batch = next(batches(self.panel, self.scenario, 0, 1))
        step, stop = len(batch.blocks) * batch.block_drops, first_drop + drops
        whole: dict[str, Any] = {}

        def fill(start: int) -> None:
            draw = partial(generate_channels, self.panel, self.scenario, start, step, self.sectors)
            low, high = max(start, first_drop), min(start + step, stop)
            block = select(
                self.drawn.get((self._key, start), draw), slice(low - start, high - start)
            )
            whole["notes"] = block.notes
            for name in _ARRAYS:
                if (values := getattr(block, name)) is not None:
                    array = np.empty((drops, *values.shape[1:]), values.dtype)
                    whole.setdefault(name, array)[low - first_drop : high - first_drop] = values
            advance(high - low)

        in_parallel(fill, range(first_drop - first_drop % step, stop, step), threads)
        return ChannelSet(**whole, electrical_downtilt_deg=self.panel.tilt_deg)

    @cached_property
    def _key(self) -> Hashable:
        """Equal for models that draw the same drops."""
        sectors = self.sectors.feeds.tobytes(), self.sectors.tx_power_dbm
        return (
            self.panel.model_dump_json(),
            self.scenario.model_dump_json(exclude={"drops"}),
            sectors if self.scenario.sites > 1 else None,
        )
