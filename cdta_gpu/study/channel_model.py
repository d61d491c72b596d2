"""Draws a scenario's channels from the built-in model, block by block on all cores."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from cdta_gpu.channel.channel_set import ChannelSet
from cdta_gpu.channel.generate import check_size, generate_channels
from cdta_gpu.channel.network import Sectors
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.config.schema import Array
from cdta_gpu.support.cores import in_parallel

_BLOCK_LINKS = 1024


@dataclass(frozen=True, eq=False)
class ChannelModel:
    """All that decides the built-in channels. `sectors` is used only with several sites."""

    panel: Array
    scenario: Scenario
    sectors: Sectors

    def changed(self, tilt_deg: float, **settings: Any) -> Self:
        """The model with this tilt in every sector, and these settings."""
        scenario = self.scenario.model_copy(update=settings)
        return replace(self, panel=self.panel.at_tilt(tilt_deg), scenario=scenario)

    def draw(self, first_drop: int, drops: int) -> ChannelSet:
        return generate_channels(self.panel, self.scenario, first_drop, drops, self.sectors)

    def draw_first(
        self, drops: int, threads: int | None, advance: Callable[[int], None]
    ) -> ChannelSet:
        """The same as `draw(0, drops)`."""
        check_size(self.panel, self.scenario, 0, drops)
        step = max(1, _BLOCK_LINKS // self.scenario.users)
        whole: dict[str, Any] = {}

        def fill(start: int) -> None:
            block = self.draw(start, min(step, drops - start))
            whole["notes"] = block.notes
            for name in ("channels", "positions", "interference_dbm"):
                if (values := getattr(block, name)) is not None:
                    array = np.empty((drops, *values.shape[1:]), values.dtype)
                    whole.setdefault(name, array)[start : start + step] = values
            advance(len(block.channels))

        in_parallel(fill, range(0, drops, step), threads)
        return ChannelSet(**whole)
