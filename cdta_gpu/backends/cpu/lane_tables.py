"""Lays a problem out for the kernels."""

from functools import partial

import numpy as np

from cdta_gpu.backends.cpu.algebra import PANEL
from cdta_gpu.backends.cpu.columns import ChannelBuffer, Feeds, fill_columns
from cdta_gpu.backends.cpu.memory import LaneTables, aligned, matrices
from cdta_gpu.backends.cpu.simd import LANES
from cdta_gpu.backends.cpu.threads import run_tasks
from cdta_gpu.backends.twins import kept_twins
from cdta_gpu.link.exact import chunks
from cdta_gpu.link.problem import Problem

_TASK_TERMS = 2**20
"""Element channels that one task adds, counted over all lanes: about a millisecond."""


def build_tables(problem: Problem, threads: int) -> LaneTables:
    drops, streams = problem.drops, problem.streams
    blocks, size = -(-drops // LANES), -(-streams // PANEL) * PANEL
    drop_in = np.minimum(np.arange(blocks * LANES), drops - 1).reshape(blocks, LANES)

    def in_lanes(values: np.ndarray) -> np.ndarray:
        return values[drop_in].swapaxes(1, 2)

    columns, bounds = _sum_columns(problem, blocks, size, threads)
    tables = LaneTables(
        columns,
        np.minimum(LANES, drops - LANES * np.arange(blocks, dtype=np.int64)),
        *aligned(len(LaneTables._fields) - 2, blocks, size, LANES),
    )
    tables.signal_mw[:] = problem.beam_power_mw * bounds
    tables.noise_mw[:] = problem.noise_mw
    if problem.interference_mw is not None:
        tables.noise_mw[:, :streams] += in_lanes(problem.interference_mw)
    np.divide(tables.signal_mw, tables.noise_mw, out=tables.snr)
    tables.off[:] = bounds == 0
    tables.kept_twin[:] = np.arange(size)[:, None]
    beam_snr = tables.snr.copy()
    every_kept = kept_twins(problem)
    block, lane = np.nonzero((every_kept != np.arange(streams)).any(axis=1)[drop_in])
    for part in chunks(problem, len(block)):
        kept = every_kept[drop_in[block[part], lane[part]]]
        _switch_off_twins(tables, block[part], lane[part], kept)
        if problem.precoding.streams == "all":
            _share_beams(tables, beam_snr, block[part], lane[part], kept)

    on = tables.off == 0
    np.divide(1, tables.signal_mw, out=tables.inverse_signal, where=on)
    if problem.precoding.precoder == "rzf":
        np.divide(1, beam_snr, out=tables.ridge, where=on)
        if problem.leakage_mw is not None:
            tables.ridge[:, :streams] *= 1 + in_lanes(problem.leakage_mw / problem.port_noise_mw())
    return tables


def _sum_columns(
    problem: Problem, blocks: int, size: int, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """The table, and the squared bounds on its rows."""
    given = [x for x in (problem.estimates, problem.channels) if x is not None]
    streams, (polarisations, elements) = problem.streams, problem.channels.shape[3:]
    width = len(problem.feeds) * polarisations
    feeds = Feeds(*problem.sparse_feeds)
    columns = matrices(blocks, width, size * len(given), zeroed=False)
    bounds = aligned(blocks, size, LANES)

    def fill(first: int, stop: int) -> None:
        scratch = matrices(1, 2, max(width, polarisations * elements), zeroed=False)
        drops, part = slice(first * LANES, stop * LANES), slice(first, stop)
        for index, channels in enumerate(given):
            kind = np.complex64 if channels.dtype == np.complex64 else complex
            values = np.ascontiguousarray(channels[drops], kind)
            shape = len(values), streams, polarisations, elements
            source = ChannelBuffer(values.ctypes.data, values.itemsize, *shape)
            outputs = columns[part], bounds[part]
            fill_columns(*outputs, source, feeds, int(problem.tiles), index > 0, scratch)

    fill(0, 0)  # compiles on this thread, where Ctrl-C can reach it
    terms = LANES * streams * polarisations * (elements + len(feeds.elements))
    step = max(1, _TASK_TERMS // terms)
    run_tasks([partial(fill, first, first + step) for first in range(0, blocks, step)], threads)
    return columns, bounds


def _switch_off_twins(
    tables: LaneTables, block: np.ndarray, lane: np.ndarray, kept: np.ndarray
) -> None:
    """Switches off every twin except the kept one. `kept` is (lane, stream)."""
    entry, stream = np.nonzero(kept != np.arange(kept.shape[1]))
    tables.columns[block[entry], :, stream, :, lane[entry]] = 0
    tables.off[block[entry], stream, lane[entry]] = 1
    tables.snr[block[entry], stream, lane[entry]] = 0


def _share_beams(
    tables: LaneTables, beam_snr: np.ndarray, block: np.ndarray, lane: np.ndarray, kept: np.ndarray
) -> None:
    """Twins get the beam that one stream would get with the sum of their SNRs."""
    places = block, slice(kept.shape[1]), lane
    same = kept[:, :, None] == kept[:, None]
    tables.kept_twin[places], tables.twins[places] = kept, same.sum(axis=2) - 1
    beam_snr[places] = (same * beam_snr[places][:, None]).sum(axis=2)
