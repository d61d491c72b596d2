"""Each scenario's channels and link."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cdta_gpu.channel.channel_set import ChannelSet
from cdta_gpu.channel.files import as_channel_set, read_channels, read_split, split_channels
from cdta_gpu.channel.generate import generate_channels
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.config.schema import Config, Link, NamedScenario
from cdta_gpu.link.problem import Problem
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.limits import MAX_TABLE_BYTES
from cdta_gpu.tiling.layout import Layout

_FRESH_CHUNK_BYTES = 2**25


@dataclass(frozen=True, eq=False)
class Case:
    """One scenario's channels and link.

    Attributes:
        drops: the channels that the search uses.
        held_out: a file's channels that are kept for validation.
        model: the built-in model's settings, if the channels come from it.
    """

    name: str
    link: Link
    drops: ChannelSet
    held_out: ChannelSet | None = None
    model: Scenario | None = None

    @property
    def least_subarrays(self) -> int:
        """Zero forcing needs a transmit port for every stream."""
        _, users, ports, polarisations = self.drops.channels.shape[:4]
        return -(-users * ports // polarisations)

    @cached_property
    def sha256(self) -> str:
        """Of the search's channels as complex128 in canonical order."""
        return hashlib.sha256(self._by_element.data).hexdigest()

    @cached_property
    def _by_element(self) -> np.ndarray:
        channels = np.ascontiguousarray(self.drops.channels, complex)
        return channels.reshape(*channels.shape[:4], -1)

    def problem(self, placements: np.ndarray, tiles: int, edge_rate: bool) -> Problem:
        channels, link = self._by_element, self.link
        table_bytes = channels.nbytes // channels.shape[-1] * len(placements)
        if table_bytes > MAX_TABLE_BYTES:
            raise InputError(
                f"The channels of {len(placements):,} tile placements on {len(channels):,} drops "
                f"would take {table_bytes / 2**30:,.0f} GiB, over the limit of "
                f"{MAX_TABLE_BYTES // 2**30} GiB. Use fewer drops, shapes or orientations."
            )
        return Problem(
            channels,
            placements,
            tiles,
            link.tx_power_dbm,
            link.noise_power_dbm,
            link.outage,
            edge_rate,
            link.scheme,
        )

    def layout_problem(self, layout: Layout) -> tuple[Problem, np.ndarray]:
        """The problem whose only placements are this layout's sub-arrays, and that tiling."""
        return self.problem(layout.selection, layout.subarrays, True), np.arange(layout.subarrays)

    def validation_cases(self, config: Config) -> Iterator["Case"]:
        """The drops that take no part in the search, a few at a time."""
        if self.held_out:
            yield Case(self.name, self.link, self.held_out)
        elif self.model:
            step = max(1, _FRESH_CHUNK_BYTES // self._by_element[0].nbytes)
            first, stop = self.model.drops, self.model.drops + config.validation.drops
            for start in range(first, stop, step):
                fresh = generate_channels(config.array, self.model, start, min(step, stop - start))
                yield Case(self.name, self.link, fresh)


def load_cases(config: Config, channels: Any = None, hold_out: bool = False) -> tuple[Case, ...]:
    """Each scenario's channels; `channels` from memory take the place of the config's."""
    share = config.validation.holdout if hold_out else 0.0
    if channels is None:
        return tuple(_load_case(config, scenario, share) for scenario in config.all_scenarios())
    if config.scenarios:
        raise InputError("Channels from memory stand for one scenario. Leave out `scenarios`.")
    given = as_channel_set(channels, config.array.columns, config.array.rows)
    parts = split_channels(given, share, config.validation.seed) if share else (given, None)
    return (Case("channels", config.link, *parts),)


def _load_case(config: Config, scenario: NamedScenario, share: float) -> Case:
    source, array = scenario.channel, config.array
    if isinstance(source, Scenario):
        return Case(scenario.name, scenario.link, generate_channels(array, source), model=source)
    if share:
        parts = read_split(source, array.columns, array.rows, share, config.validation.seed)
        return Case(scenario.name, scenario.link, *parts)
    return Case(scenario.name, scenario.link, read_channels(source, array.columns, array.rows))


def case_notes(config: Config, cases: Sequence[Case]) -> list[str]:
    """What the user should be told about the channels."""
    notes = [
        f"{case.name}: {note}" if len(cases) > 1 else note
        for case in cases
        for note in case.drops.notes
    ]
    array = config.array
    shaped = array.element or array.mechanical_downtilt_deg or array.electrical_downtilt_deg
    if shaped and not all(case.model for case in cases):
        notes.append(
            "The array's element and tilts shape the built-in model's channels only. Given "
            "channels are used as they are."
        )
    if config.validation.holdout and all(case.model for case in cases):
        notes.append("Nothing is held out: the built-in model draws validation.drops fresh drops.")
    return notes


def require_subarrays(cases: Sequence[Case], subarrays: int, what: str) -> None:
    """Refuses U > Q. `what` begins a clause, such as "the baseline has"."""
    case = max(cases, key=lambda case: case.least_subarrays)
    if subarrays < case.least_subarrays:
        _, users, ports, polarisations = case.drops.channels.shape[:4]
        raise InputError(
            f"There are {users} users, but {what} only {subarrays} sub-arrays. Zero forcing "
            f"cannot separate {users * ports} streams with {subarrays * polarisations} ports. Use "
            f"at most {subarrays * polarisations // ports} users, or smaller tiles."
        )
