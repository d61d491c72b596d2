"""Lays a problem out for the kernel."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from cdta_gpu.backends.cpu.algebra import PANEL
from cdta_gpu.backends.cpu.kernel import Groups, Scratch, Tables
from cdta_gpu.backends.cpu.simd import LANES
from cdta_gpu.link.precoders import unit_rows
from cdta_gpu.link.problem import Problem
from cdta_gpu.tiling.flip_groups import FlipGroups

_TWIN_DISTANCE = 1e-13
"""Unit rows this close, up to a phase, are far inside what the reference counts as one."""


@dataclass(frozen=True, eq=False)
class Streams:
    """Each (drop, stream)'s place in the kernel's results.

    Streams whose channels are multiples of each other get the same beam from the pseudo-inverse.
    Only the first of such twins stays in H, and the rest are switched off, as are silent streams.

    Attributes:
        snr: the signal-to-noise ratio is this over the d of stream `first_twin`.
        first_twin: the stream itself, unless it has an earlier twin.
        twins: the number of other streams that share its beam, each as strong as its own signal.
    """

    snr: np.ndarray
    first_twin: np.ndarray
    twins: np.ndarray


def aligned_zeros(*shape: int) -> np.ndarray:
    """Float64 zeros that start on a cache line, so that no vector straddles two."""
    count = int(np.prod(shape))
    memory = np.zeros(count + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + count].reshape(shape)


def build_tables(problem: Problem, pool: Executor) -> tuple[Tables, Streams]:
    drops, streams = problem.drops, problem.streams
    blocks, size = -(-drops // LANES), -(-streams // PANEL) * PANEL
    # The spare row keeps the columns from all falling on the same cache sets.
    columns = aligned_zeros(
        blocks, len(problem.feeds) * problem.tx_polarisations, size + 1, 2, LANES
    )
    snr, inverse_snr, off = (aligned_zeros(blocks, size, LANES) for _ in range(3))
    off += 1
    result = Streams(np.empty((drops, streams)), *np.empty((2, drops, streams), int))

    def fill(block: int) -> None:
        part = slice(block * LANES, (block + 1) * LANES)
        table = problem.placement_channels(part)
        count = len(table)
        rows, norms = unit_rows(problem.channels[part].astype(complex).reshape(count, streams, -1))
        # No row of any H is longer than this, so dividing by it bounds the rows of G by one.
        strongest = (table.real**2 + table.imag**2).sum(axis=2).max(axis=1)
        bound = np.minimum(np.sqrt(problem.tiles * strongest), norms)
        first_twin = _first_twins(rows)
        on = (bound > 0) & (first_twin == np.arange(streams))
        table *= np.divide(1, bound, out=np.zeros_like(bound), where=on)[:, None, None]
        parts = table.view(float).reshape(count, -1, streams, 2)
        columns[block, :, :streams, :, :count] = parts.transpose(1, 2, 3, 0)

        ratio = problem.beam_power_mw / problem.noise_mw * bound**2
        result.snr[part], result.first_twin[part] = ratio, first_twin
        result.twins[part] = (first_twin[:, :, None] == first_twin[:, None]).sum(axis=2) - 1
        snr[block, :streams, :count] = (ratio * on).T
        inverse_snr[block, :streams, :count] = np.divide(1, ratio, np.zeros_like(ratio), where=on).T
        off[block, :streams, :count] = ~on.T

    fill(0)  # alone first, so that the problem's cached parts are made once
    list(pool.map(fill, range(1, blocks)))
    live = 2 ** np.minimum(LANES, drops - LANES * np.arange(blocks, dtype=np.int64)) - 1
    return Tables(columns, snr, inverse_snr, off, live), result


def _first_twins(rows: np.ndarray) -> np.ndarray:
    """For unit rows (drop, stream, element), each stream's earliest twin or else itself."""
    first = np.tile(np.arange(rows.shape[1]), (len(rows), 1))
    overlap = rows @ rows.conj().swapaxes(1, 2)
    for drop, stream, earlier in np.argwhere(np.tril(np.abs(overlap) > 1 - 1e-12, -1)):
        rest = rows[drop, stream] - overlap[drop, stream, earlier] * rows[drop, earlier]
        unclaimed = first[drop, stream] == stream and first[drop, earlier] == earlier
        if unclaimed and np.linalg.norm(rest) < _TWIN_DISTANCE:
            first[drop, stream] = earlier
    return first


def build_groups(problem: Problem, tilings: np.ndarray, found: FlipGroups) -> Groups:
    """Translates tiles into the table's columns, and flips into their vectors [t′ t′ t t]."""
    polarisations, placements = problem.tx_polarisations, len(problem.placements)
    tiles = tilings[found.members[found.first_member[:-1]]].astype(np.int64) % (placements + 1)
    heads = tiles[:, :, None] * polarisations + np.arange(polarisations)

    pairs = found.flips.astype(np.int64).reshape(-1, 2, 1, 2)[:, ::-1]  # flip, new | old, ·, tile
    sizes = problem.placements.sum(axis=1)[pairs]
    weights = np.sqrt(sizes[..., ::-1] / sizes.sum(axis=-1, keepdims=True))
    slot = np.arange(2)[:, None]  # with one polarisation, the second vector of each pair is zero
    return Groups(
        heads.reshape(len(tiles), -1),
        np.cumprod(tiles == np.roll(tiles, 1, axis=0), axis=1).sum(axis=1),
        found.first_member,
        found.subsets,
        found.still_open,
        PANEL * found.first_flip,
        (pairs * polarisations + slot % polarisations).reshape(-1, 2),
        (weights * (slot < polarisations)).reshape(-1, 2),
    )


def build_scratch(problem: Problem, size: int, max_flips: int) -> Scratch:
    def matrices(count: int, columns: int, rows: int) -> np.ndarray:
        return aligned_zeros(count, columns, rows + 1, 2, LANES)

    vectors = PANEL * max(max_flips, 1)
    return Scratch(
        matrices(problem.tiles + 1, size, size),
        np.zeros(problem.tiles + 1, np.int8),
        matrices(1, size, 2 * size + vectors),
        matrices(1, PANEL, size + vectors),
        matrices(max_flips + 1, vectors, size + vectors),
        aligned_zeros(max_flips + 1, size + 1, LANES),
    )
