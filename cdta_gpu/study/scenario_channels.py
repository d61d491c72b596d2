"""Each scenario's channels and link."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import pairwise
from typing import Any, Self

import numpy as np

from cdta_gpu.backends.engine import Engine
from cdta_gpu.channel.channel_set import ChannelSet, select
from cdta_gpu.channel.panel import electrical_tilt_weights
from cdta_gpu.config.schema import Array, Link
from cdta_gpu.link.csi import estimate
from cdta_gpu.link.problem import Problem, ProblemSize
from cdta_gpu.link.scores import Scores
from cdta_gpu.link.sinr import Streams
from cdta_gpu.study.channel_model import ChannelModel
from cdta_gpu.study.design import Design, tilt_change

_PART_BYTES = 2**23
"""Drops are validated in parts of this size, one to a thread."""

_KEPT_BYTES = 2**27
"""Of the drops that validation draws, so much may be kept for the stress table."""

_SPREAD_SEED = 0x5B7

DropLoader = Callable[[], "ScenarioChannels"]
"""Loads a few validation drops, or draws them."""


@dataclass(frozen=True, eq=False)
class ScenarioChannels:
    """One scenario's channels and link.

    Attributes:
        array: at the electrical downtilt that the channels include, or are taken to include.
        tilt_deg: the downtilt at which tilings are scored unless another is named.
        drops: the channels that the search uses.
        engine: scores layouts on them. All scenarios of a run share one.
        held_out: a file's channels that are kept for validation.
        model: the built-in model, if it draws the channels.
        first_drop: the number of the first drop, which seeds the errors of channel knowledge.
    """

    name: str
    link: Link
    array: Array
    tilt_deg: float
    drops: ChannelSet
    engine: Engine
    held_out: ChannelSet | None = None
    model: ChannelModel | None = None
    first_drop: int = 0

    @classmethod
    def draw(
        cls,
        name: str,
        link: Link,
        model: ChannelModel,
        engine: Engine,
        most: int,
        threads: int | None,
        advance: Callable[[int], None] = lambda _count: None,
    ) -> Self:
        """The scenario on the model's first drops, up to `most` of them."""
        drops = model.draw(0, min(most, model.scenario.drops), threads, advance)
        return cls(name, link, model.panel, model.panel.tilt_deg, drops, engine, model=model)

    @property
    def size(self) -> ProblemSize:
        return self.link.problem_size(self.drops.channels.shape)

    @cached_property
    def sha256(self) -> str:
        return channel_digest(self.drops)

    def problem(
        self, placements: np.ndarray, tiles: int, edge_rate: bool, tilt_deg: float | None = None
    ) -> Problem:
        """For tilings, whose weights are equal."""
        steering = tilt_change(self.array, self.tilt_deg if tilt_deg is None else tilt_deg)
        return self._problem.with_tiles(placements, tiles, edge_rate, steering)

    def design_problem(self, design: Design) -> tuple[Problem, np.ndarray]:
        """The problem whose only placements are this design's sub-arrays, and that tiling."""
        factors, count = design.or_tilt(self.tilt_deg).element_factors(self.array), design.subarrays
        problem = self._problem.with_tiles(design.layout.selection, count, True, factors)
        return problem, np.arange(count)

    def streams(self, design: Design) -> Streams:
        """The design's figures (drop, stream), from the run's fastest kernel."""
        return self.engine.streams(*self.design_problem(design))

    def scores(self, streams: Streams) -> Scores:
        """The scores of one layout, from its streams on these drops."""
        return Scores.from_streams(self._problem, streams.power_mw[None], streams.rate[None])

    @cached_property
    def _problem(self) -> Problem:
        """The problem of the fully digital array, from which those of other layouts are made."""
        link, level, present = self.link, self.drops.interference_dbm, self.array.places.ravel()
        channels = self.drops.channels.reshape(*self.drops.channels.shape[:4], -1)
        problem = Problem(
            np.ascontiguousarray(channels, np.result_type(channels, np.complex64)),
            np.flatnonzero(present)[:, None] == np.arange(len(present)),
            int(present.sum()),
            link.tx_power_dbm,
            link.noise_power_dbm,
            link.outage,
            edge_rate=True,
            precoding=link.precoding,
            interference_mw=None
            if level is None
            else 10.0 ** (level.astype(float) / 10).reshape(len(level), -1),
        )
        if link.csi_error_db is None:
            return problem
        phases = electrical_tilt_weights(self.array)
        known, errors = estimate(
            problem.channels, link.csi_error_db, self.first_drop, present, phases
        )
        return replace(problem, estimates=known, leakage_mw=errors * problem.tx_power_mw)

    def tilted_drops(self) -> ChannelSet:
        """The search's channels with its tilt in them."""
        if (steering := tilt_change(self.array, self.tilt_deg)) is None:
            return self.drops
        channels = self.drops.channels
        phases = steering.reshape(channels.shape[-2:]).astype(
            np.result_type(channels, np.complex64)
        )
        if self.drops.electrical_downtilt_deg is None:
            total_deg, note = None, f"A downtilt of {self.tilt_deg:g}° was added to these channels."
        else:
            total_deg = self.tilt_deg
            note = f"These channels include a downtilt of {total_deg:g}°"
            note += (
                "." if self.model else f", in place of the {self.array.tilt_deg:g}° that was given."
            )
        return replace(
            self.drops,
            channels=channels * phases,
            notes=(*self.drops.notes, note),
            electrical_downtilt_deg=total_deg,
        )

    @property
    def has_several_sites(self) -> bool:
        return self.model is not None and self.model.scenario.sites > 1

    def redrawn(self, most: int, threads: int | None, tilt_deg: float, **settings: Any) -> Self:
        """The scenario drawn again, with this tilt in every sector and these model settings."""
        assert self.model is not None
        model = self.model.changed(tilt_deg, **settings)
        return self.draw(self.name, self.link, model, self.engine, most, threads)

    def subset(self, drops: int) -> Self:
        """The scenario with at most so many of the search's drops, subcarriers counted.

        The model's drops are in no order, so its first ones serve. Given drops may be sorted.
        """
        count, each = max(1, drops // self.drops.subcarriers), self.drops.subcarriers
        kept = select(self.drops, slice(count * each)) if self.model else _spread(self.drops, count)
        return replace(self, drops=kept)

    def validation_subset(self, count: int, loaders: Sequence[DropLoader]) -> Sequence[DropLoader]:
        """Loaders that begin with `count` typical drops of those that `loaders` give."""
        if self.held_out:
            return replace(self, held_out=_spread(self.held_out, count)).validation_loaders(count)
        return loaders[: len(self.validation_loaders(count))]

    def validation_drops(self, wanted: int) -> int:
        """The number of independent drops outside the search. The model draws `wanted`."""
        if self.held_out:
            return len(self.held_out.channels) // self.held_out.subcarriers
        return wanted if self.model else 0

    def validation_loaders(self, count: int, kept: int = 0) -> list[DropLoader]:
        """The first `count` drops outside the search. The first `kept` are drawn only once."""
        drop_bytes = self.drops.channels[: self.drops.subcarriers].nbytes
        step = 2 ** max(0, (_PART_BYTES // drop_bytes).bit_length() - 1)
        kept = min(kept, _KEPT_BYTES // drop_bytes)
        # The model draws whole blocks of drops, so the parts end where its blocks do.
        short = -self.model.scenario.drops % step if self.model else 0
        parts: list[DropLoader] = []
        for start, stop in pairwise([0, *range(short or step, count, step), count]):
            part = partial(self._validation_part, start, stop - start)
            parts.append(cache(part) if start < kept else part)
        return parts

    def _validation_part(self, start: int, count: int) -> "ScenarioChannels":
        if self.model:
            first = self.model.scenario.drops + start
            return replace(self, drops=self.model.draw(first, count), first_drop=first)
        assert self.held_out is not None
        each = self.held_out.subcarriers
        drops = select(self.held_out, slice(start * each, (start + count) * each))
        return replace(self, drops=drops, first_drop=len(self.drops.channels) + start * each)


Scenarios = Sequence[ScenarioChannels]


def _spread(drops: ChannelSet, count: int) -> ChannelSet:
    """A seeded choice of at most `count` drops, in their order and with all their subcarriers."""
    entries = np.arange(len(drops.channels)).reshape(-1, drops.subcarriers)
    if count >= len(entries):
        return drops
    chosen = np.random.default_rng(_SPREAD_SEED).choice(len(entries), count, replace=False)
    return select(drops, entries[np.sort(chosen)].ravel())


def channel_digest(drops: ChannelSet) -> str:
    """The SHA-256 of the channels as complex128 in canonical order, then of any interference."""
    digest, step = hashlib.sha256(), max(1, _PART_BYTES // drops.channels[0].nbytes)
    for start in range(0, len(drops.channels), step):
        digest.update(np.ascontiguousarray(drops.channels[start : start + step], complex).data)
    if drops.interference_dbm is not None:
        digest.update(np.ascontiguousarray(drops.interference_dbm, float).data)
    return digest.hexdigest()
