"""A scenario's element channels, with the facts about them that no layout, tilt or link changes."""

from functools import cached_property

import numpy as np

from cdta_gpu.support.vectors import unit_rows

_TWIN_DISTANCE = 1e-13
"""Unit rows this close, up to a phase, are well within what the reference treats as equal."""

_CHUNK_BYTES = 2**20


class ElementChannels:
    """Problems on any of these drops share one instance, so each fact is worked out only once.

    Attributes:
        arrays: the true channels, then the estimates if there are any. Each has the axes (drop,
            stream, tx polarisation, element).
    """

    def __init__(self, channels: np.ndarray, estimates: np.ndarray | None) -> None:
        given = (x for x in (channels, estimates) if x is not None)
        self.arrays = [x.reshape(len(x), x.shape[1] * x.shape[2], *x.shape[3:]) for x in given]

    @property
    def nbytes(self) -> int:
        return sum(x.nbytes for x in self.arrays)

    @cached_property
    def power(self) -> np.ndarray:
        """(drop, stream): the true channel's squared norm over all elements."""
        return _power(self.arrays[0])

    @cached_property
    def known_power(self) -> np.ndarray:
        """The same for the estimates, if there are any."""
        return self.power if len(self.arrays) == 1 else _power(self.arrays[1])

    @cached_property
    def first_twin(self) -> np.ndarray:
        """(drop, stream): the earliest stream whose channel is a multiple of this stream's.

        Estimates have independent errors, so channels with estimates have no twins.
        """
        drops, streams = self.arrays[0].shape[:2]
        first = np.tile(np.arange(streams), (drops, 1))
        for drop in self._drops_that_may_have_twins() if len(self.arrays) == 1 else ():
            rows = unit_rows(self.arrays[0][drop].astype(complex).reshape(streams, -1))[0]
            overlap, own = rows @ rows.conj().T, first[drop]
            for stream, earlier in np.argwhere(np.tril(np.abs(overlap) > 1 - 1e-12, -1)):
                rest = rows[stream] - overlap[stream, earlier] * rows[earlier]
                unclaimed = own[stream] == stream and own[earlier] == earlier
                if unclaimed and np.linalg.norm(rest) < _TWIN_DISTANCE:
                    own[stream] = earlier
        return first

    def _drops_that_may_have_twins(self) -> np.ndarray:
        """Twins' unit rows have equally long projections on any unit vector."""
        channels = self.arrays[0]
        probe = unit_rows(np.exp(1j * np.arange(channels[0, 0].size) ** 2))[0]
        step = max(1, _CHUNK_BYTES // (16 * channels[0].size))
        parts = (channels[n : n + step] for n in range(0, len(channels), step))
        lengths = np.abs(np.concatenate([x.reshape(-1, len(probe)) @ probe for x in parts]))
        with np.errstate(all="ignore"):  # NaN for a silent stream, which has no twin
            lengths = np.sort(lengths.reshape(self.power.shape) / np.sqrt(self.power))
            return np.flatnonzero((np.diff(lengths) < 100 * _TWIN_DISTANCE).any(axis=1))


def _power(channels: np.ndarray) -> np.ndarray:
    rows = channels.reshape(*channels.shape[:2], -1)
    real, imaginary = (np.einsum("dse,dse->ds", x, x, dtype=float) for x in (rows.real, rows.imag))
    return real + imaginary
