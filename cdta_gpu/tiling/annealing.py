"""Simulated annealing over tilings. A tiling's value is a sum of values for tiles and for pairs.

`values` has one entry for each placement, then REACH × REACH entries for pairs of tiles, indexed by
the vertical and the horizontal distance of their centres in half elements.

A move takes a window of touching tiles, widens it until it can be covered in another way, and draws
one of its covers with a probability proportional to exp(value / temperature).
"""

import math
from typing import NamedTuple

import numpy as np

from cdta_gpu.support.jit import Kernel, inline, step
from cdta_gpu.tiling.cover_graph import TileCount
from cdta_gpu.tiling.placements import Placements

REACH = 10

_WINDOW_TILES = 6
_MOST_TRIES = 4000
"""Placements tried in one window. Only very small tiles among large ones need more."""

_WIDENING = 0.25
"""The probability that a window is widened once more, to reach what smaller moves cannot.

A hop (a single move, see `Annealer.hop`) has twice that, since no further move follows it.
"""


class _Board(NamedTuple):
    cells: np.ndarray
    sizes: np.ndarray
    first: np.ndarray
    """(cell + 1,): where the placements that begin at each cell start."""
    skip: np.ndarray
    """Shaped as `cells`: the next placement that differs in the cells up to this one."""
    beside: np.ndarray
    centres: np.ndarray
    """(placement, row | column), in half elements, from REACH up."""
    span: int
    """Tiles whose first cells are numbered further apart are too distant to form a pair."""
    least: int
    most: int


class _Walk(NamedTuple):
    owner: np.ndarray
    """Each cell's placement."""
    free: np.ndarray
    field: np.ndarray
    """For each centre, the value of the pairs that a tile at it would form with current tiles."""
    window: np.ndarray
    """The window's cells, ascending. `taken` holds the window's tiles."""
    taken: np.ndarray
    laid: np.ndarray
    places: np.ndarray
    """Where in the window each of `laid` begins."""
    chosen: np.ndarray
    random: np.ndarray
    hops: bool


class Annealer:
    def __init__(self, placements: Placements, tile_count: TileCount) -> None:
        cells, count = placements.padded, len(placements)
        differs = np.logical_or.accumulate(cells != np.roll(cells, -1, axis=0), axis=1)
        following = np.where(differs, np.arange(1, count + 1)[:, None], count)
        sizes = (placements.listed >= 0).sum(axis=1)
        sums = np.stack([(x * (placements.listed >= 0)).sum(axis=1) for x in placements.places], 1)
        self._board = _Board(
            cells,
            sizes,
            np.searchsorted(cells[:, 0], np.arange(len(placements.elements) + 1)),
            np.ascontiguousarray(np.minimum.accumulate(following[::-1])[::-1]),
            placements.beside,
            np.rint(2 * sums / sizes[:, None]).astype(np.int64) + REACH,
            (REACH // 2 + cells.shape[1] + 1) * min(placements.aperture.shape),
            tile_count.least,
            tile_count.most or len(placements.elements),
        )

    def pairs(self, tilings: np.ndarray) -> np.ndarray:
        """(tiling, REACH²): the number of tile pairs at each vertical and horizontal distance."""
        counts = np.zeros((len(tilings), REACH**2))
        _count_pairs(self._board, np.array(tilings, np.int32, order="C"), counts)
        return counts

    def walk(
        self, start: np.ndarray, values: np.ndarray, temperatures: np.ndarray, moves: int, seed: int
    ) -> np.ndarray:
        """The tiling after `moves` moves at each temperature in turn, as wide as `start`."""
        return self._run(start, values, temperatures, moves, seed, hops=False)

    def hop(self, start: np.ndarray, values: np.ndarray, count: int, seed: int) -> np.ndarray:
        """`count` tilings, each one move from `start`. A window always changes if it can."""
        return self._run(start, values, np.ones(count), 1, seed, hops=True)

    def _run(
        self,
        start: np.ndarray,
        values: np.ndarray,
        temperatures: np.ndarray,
        moves: int,
        seed: int,
        hops: bool,
    ) -> np.ndarray:
        board = self._board
        owner, free = np.zeros((2, len(board.beside)), np.int64)
        field, state = np.zeros(board.centres.max(axis=0) + REACH), np.array([seed], np.uint64)
        scratch = np.zeros((5, _WINDOW_TILES * board.cells.shape[1]), np.int64)
        window, taken, laid, places, chosen = scratch
        walk = _Walk(owner, free, field, window, taken, laid, places, chosen, state, hops)
        tilings = np.full((len(temperatures), len(start)), -1, np.int32)
        _walk(board, walk, start[start >= 0].astype(np.int64), values, temperatures, moves, tilings)
        return tilings


@inline
def _uniform(walk: _Walk) -> float:
    """A random number in (0, 1), from the high bits of a linear congruential generator."""
    walk.random[0] = walk.random[0] * np.uint64(6364136223846793005) + np.uint64(1)
    return ((walk.random[0] >> np.uint64(32)) + 0.5) / 2.0**32


@inline
def _fill_cells(board: _Board, array: np.ndarray, tile: int, value: int) -> None:
    for place in range(board.sizes[tile]):
        array[board.cells[tile, place]] = value


@inline
def _pair(board: _Board, tile: int, other: int) -> int:
    """The index of two tiles among the pair values, or −1 if they are too far apart."""
    up = abs(board.centres[tile, 0] - board.centres[other, 0])
    across = abs(board.centres[tile, 1] - board.centres[other, 1])
    return up * REACH + across if up < REACH and across < REACH else -1


@step
def _spread(board: _Board, walk: _Walk, values: np.ndarray, tile: int, sign: float) -> None:
    """Adds a tile's pair values to `walk.field`, or subtracts them if `sign` is −1."""
    row, column = board.centres[tile, 0], board.centres[tile, 1]
    for up in range(1 - REACH, REACH):
        first = len(board.cells) + abs(up) * REACH
        for across in range(1 - REACH, REACH):
            walk.field[row + up, column + across] += sign * values[first + abs(across)]


@step
def _value_of(
    board: _Board, walk: _Walk, values: np.ndarray, tiles: np.ndarray, count: int, taken: int
) -> float:
    """The value that the first `count` of `tiles` add in the window, replacing the tiles taken."""
    value = 0.0
    for n in range(count):
        tile = tiles[n]
        value += values[tile] + walk.field[board.centres[tile, 0], board.centres[tile, 1]]
        for m in range(n + taken):
            pair = _pair(board, tile, tiles[m] if m < n else walk.taken[m - n])
            if pair >= 0:
                value += values[len(board.cells) + pair] * (1 if m < n else -1)
    return value


@step
def _widen(board: _Board, walk: _Walk, area: int) -> int:
    """Frees a random tile, which touches the window if there is one. Returns it, or −1."""
    cell = int(_uniform(walk) * len(walk.owner))
    if area:
        cell, touching = -1, 0
        for place in range(4 * area):
            other = board.beside[walk.window[place // 4], place % 4]
            if other >= 0 and not walk.free[other]:
                touching += 1
                cell = other if _uniform(walk) * touching < 1 else cell
    if cell < 0:
        return -1
    tile = walk.owner[cell]
    _fill_cells(board, walk.free, tile, 1)
    for added in range(board.sizes[tile]):
        cell, place = board.cells[tile, added], area + added
        while place and walk.window[place - 1] > cell:
            walk.window[place] = walk.window[place - 1]
            place -= 1
        walk.window[place] = cell
    return tile


@step
def _draw_cover(
    board: _Board,
    walk: _Walk,
    area: int,
    tiles: int,
    taken: int,
    values: np.ndarray,
    temperature: float,
) -> int:
    """Draws a cover of the window: the one with the highest value plus Gumbel noise.

    Returns its tile count, with the tiles in `chosen`; 0 for the current cover, −1 if no other.
    """
    own = -math.inf if walk.hops else _value_of(board, walk, values, walk.taken, taken, taken)
    best, length = own - temperature * math.log(-math.log(_uniform(walk))), -1
    depth, place, tile, tries = 0, 0, board.first[walk.window[0]], 0
    while True:
        tries += 1
        if place == area:
            is_other = False
            for n in range(depth):
                is_other |= walk.owner[walk.window[walk.places[n]]] != walk.laid[n]
            if is_other and board.least <= tiles - taken + depth <= board.most:
                value = _value_of(board, walk, values, walk.laid, depth, taken)
                value -= temperature * math.log(-math.log(_uniform(walk)))
                length = max(length, 0)
                if value > best:
                    best, length = value, depth
                    for n in range(depth):
                        walk.chosen[n] = walk.laid[n]
        if place == area or tile >= board.first[walk.window[place] + 1] or tries > _MOST_TRIES:
            if not depth:
                return length
            depth -= 1
            _fill_cells(board, walk.free, walk.laid[depth], 1)
            tile, place = walk.laid[depth] + 1, walk.places[depth]
            continue
        fitting = 1
        while fitting < board.sizes[tile] and walk.free[board.cells[tile, fitting]]:
            fitting += 1
        if fitting < board.sizes[tile]:
            tile = board.skip[tile, fitting]
            continue
        _fill_cells(board, walk.free, tile, 0)
        walk.laid[depth], walk.places[depth] = tile, place
        depth += 1
        while place < area and not walk.free[walk.window[place]]:
            place += 1
        tile = board.first[walk.window[min(place, area - 1)]]


@step
def _move(board: _Board, walk: _Walk, tiles: int, values: np.ndarray, temperature: float) -> int:
    """Makes one move, and returns the new number of tiles."""
    area, taken, length, least = 0, 0, -1, 2
    while least < _WINDOW_TILES and _uniform(walk) < _WIDENING * (1 + walk.hops):
        least += 1
    while length < 0 and taken < _WINDOW_TILES:
        tile = _widen(board, walk, area)
        if tile < 0:
            break
        walk.taken[taken] = tile
        area, taken = area + board.sizes[tile], taken + 1
        if taken >= min(least, tiles):
            length = _draw_cover(board, walk, area, tiles, taken, values, temperature)
    for place in range(area):
        walk.free[walk.window[place]] = 0
    for n in range(length):
        _fill_cells(board, walk.owner, walk.chosen[n], walk.chosen[n])
    if length > 0 and not walk.hops:
        for n in range(taken):
            _spread(board, walk, values, walk.taken[n], -1.0)
        for n in range(length):
            _spread(board, walk, values, walk.chosen[n], 1.0)
    return tiles - taken + length if length > 0 else tiles


@Kernel
def _walk(
    board: _Board,
    walk: _Walk,
    start: np.ndarray,
    values: np.ndarray,
    temperatures: np.ndarray,
    moves: int,
    tilings: np.ndarray,
) -> None:
    tiles = 0
    for tile in start:
        _spread(board, walk, values, tile, 1.0)
    for row in range(len(tilings)):
        if walk.hops or not row:
            tiles = len(start)
            for tile in start:
                _fill_cells(board, walk.owner, tile, tile)
        for _ in range(moves):
            tiles = _move(board, walk, tiles, values, temperatures[row])
        column = 0
        for cell in range(len(walk.owner)):
            if board.cells[walk.owner[cell], 0] == cell:
                tilings[row, column] = walk.owner[cell]
                column += 1


@Kernel
def _count_pairs(board: _Board, tilings: np.ndarray, counts: np.ndarray) -> None:
    for row in range(len(tilings)):
        for n in range(tilings.shape[1]):
            tile = np.int64(tilings[row, n])
            for m in range(n - 1 if tile >= 0 else -1, -1, -1):
                other = np.int64(tilings[row, m])
                if board.cells[tile, 0] - board.cells[other, 0] > board.span:
                    break
                pair = _pair(board, tile, other)
                if pair >= 0:
                    counts[row, pair] += 1
