"""Detects a wrong antenna order from the channels themselves.

On a uniform array, all neighbours along an axis are about equally correlated. A wrong order joins
elements that are far apart, which shows as uneven correlation and as bends in the phase. Mirror
images, and channels without spatial correlation, cannot be checked this way.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from cdta_gpu.channel.files.elements import table_from_order

_SAMPLES = 512
_CLEAR_SIGMAS = 5
_MOST_PANELS_A_SIDE = 8


def order_warning(
    channels: np.ndarray, subcarriers: int, table: np.ndarray, order: Sequence[str]
) -> str | None:
    """A warning if another antenna order than `table` fits `channels` better to a uniform array."""
    polarisations, rows, columns = table.shape
    samples = _samples(channels, table)
    if len(samples) < 8 or min(rows, columns) < 2 or rows * columns < 12:
        return None
    index = np.arange(table.size)
    others = [
        other
        for shape in ((rows, columns), (columns, rows))
        for other in (
            index.reshape(polarisations, *shape),
            index.reshape(*shape, polarisations).transpose(2, 0, 1),
        )
    ]
    if panels := _likelier_panels(_samples(channels[::subcarriers], table), table, order, others):
        return (
            "The element order may be wrong: the antennas fit a uniform array better if they are "
            "counted panel by panel. If the array was built so, set channel.panels: "
            f"{{columns: {panels[0]}, rows: {panels[1]}}}."
        )
    given = _unevenness(samples[:, table])
    if given < 0.1 or given < 2 * min(_unevenness(samples[:, other]) for other in others):
        return None
    return (
        "The element order may be wrong: neighbours are unevenly correlated, and another order "
        "fits a uniform array better. Check channel.element_order and channel.panels, and that "
        "array.columns and array.rows are not swapped."
    )


def _samples(channels: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Some of the ports that have a channel, as (port, tx antenna) with a mean power of 1."""
    chosen = np.arange(channels.size // table.size)
    if len(chosen) > _SAMPLES:
        chosen = np.random.default_rng(0).choice(len(chosen), _SAMPLES, replace=False)
    ports = channels[np.unravel_index(chosen, channels.shape[:3])].astype(complex)
    ports = ports.reshape(len(ports), -1)[:, np.argsort(table, axis=None)]
    peaks = np.abs(ports).max(axis=1)
    usable = (peaks > 0) & np.isfinite(peaks)
    ports = ports[usable] / peaks[usable, None]
    return ports / np.sqrt(np.mean(np.abs(ports) ** 2, axis=1, keepdims=True))


def _likelier_panels(
    samples: np.ndarray, table: np.ndarray, order: Sequence[str], others: list[np.ndarray]
) -> tuple[int, int] | None:
    """The panel counts (across, up) that make the phase clearly most linear, or None."""
    if len(samples) < 8:
        return None
    _, rows, columns = table.shape
    phasors = np.exp(1j * np.angle(samples)).astype(np.complex64)
    straightness = {
        panels: _straightness(
            phasors[:, table_from_order(order, table.size, columns, rows, panels)]
        )
        for panels in itertools.product(_divisors(columns), _divisors(rows))
    }
    best = max(straightness, key=lambda panels: straightness[panels].mean())
    lead = straightness[best] - _straightness(phasors[:, table])
    is_clear = lead.mean() > max(0.02, _CLEAR_SIGMAS * lead.std(ddof=1) / np.sqrt(len(lead)))
    rivals = max(_straightness(phasors[:, other]).mean() for other in others)
    return best if is_clear and straightness[best].mean() > rivals else None


def _straightness(phasors: np.ndarray) -> np.ndarray:
    """How alike consecutive phase steps are along both axes of each (sample, polarisation, a, b).

    A plane wave scores 1 per axis whatever its direction, and a wrong neighbour about 0.
    """
    scores = np.zeros(len(phasors))
    for line in (phasors, phasors.swapaxes(2, 3)):
        if line.shape[-1] > 2:
            bends = line[..., 2:] * line[..., :-2] * line[..., 1:-1].conj() ** 2
            scores += bends.real.mean(axis=(1, 2, 3))
    return scores


def _divisors(length: int) -> list[int]:
    return [count for count in range(1, _MOST_PANELS_A_SIDE + 1) if length % count == 0]


def _unevenness(grids: np.ndarray) -> float:
    """The spread of neighbour correlation over the places of (sample, polarisation, a, b)."""
    down = (grids[:, :, 1:] * grids[:, :, :-1].conj()).mean(axis=(0, 1))
    across = (grids[..., 1:] * grids[..., :-1].conj()).mean(axis=(0, 1))
    return float(np.hypot(down.std(), across.std()))
