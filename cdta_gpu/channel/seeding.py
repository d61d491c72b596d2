"""Cuts a range of drops into the pieces that are seeded, and computed, together.

A piece is always computed whole, which makes a drop's bits independent of the range asked for.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cdta_gpu.channel.panel import Panel
from cdta_gpu.channel.scenario import Scenario

_LINKS_PER_LONE_BLOCK = 128
_LINKS_PER_NETWORK_BLOCK = 512
"""A block of drops has its own seed. Changing these numbers changes what a seed gives."""

_LINKS_PER_BATCH = 256
_SMALL_PANEL = 256
"""With up to this many built-in elements, Python's overhead per block matters, so several blocks
are computed as one batch. A larger batch loses more to page faults than it saves."""


class Generators(NamedTuple):
    """The random number generators of one block."""

    places: np.random.Generator
    links: np.random.Generator
    rays: np.random.Generator


class SeededBlocks(NamedTuple):
    """Consecutive blocks of `block_drops` each, whose `wanted` drops go to `place` in the range."""

    blocks: list[Generators]
    block_drops: int
    wanted: slice
    place: slice


def batches(
    panel: Panel, scenario: Scenario, first_drop: int, drops: int
) -> Iterator[SeededBlocks]:
    """The batches that hold a range of drops. With several sites each is a single block."""
    lone = scenario.sites == 1
    block = max(1, (_LINKS_PER_LONE_BLOCK if lone else _LINKS_PER_NETWORK_BLOCK) // scenario.users)
    size = block
    if lone and panel.element is None and panel.columns * panel.rows <= _SMALL_PANEL:
        size *= max(1, _LINKS_PER_BATCH // (block * scenario.users))
    for start in range(first_drop - first_drop % size, first_drop + drops, size):
        low, high = max(start, first_drop), min(start + size, first_drop + drops)
        yield SeededBlocks(
            [_generators(scenario.seed, first) for first in range(start, start + size, block)],
            block,
            slice(low - start, high - start),
            slice(low - first_drop, high - first_drop),
        )


def _generators(seed: int, first_drop: int) -> Generators:
    seeds = (np.random.SeedSequence(seed, spawn_key=(first_drop, index)) for index in range(3))
    return Generators(*map(np.random.default_rng, seeds))
