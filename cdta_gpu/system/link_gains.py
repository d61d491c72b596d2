"""Each user's gain from its strongest sector, as a design's tilt varies."""

from collections.abc import Sequence

import numpy as np

from cdta_gpu.channel.panel import Panel, tilt_phase_rad
from cdta_gpu.study.design import Design
from cdta_gpu.system.drop import DropChannels


def serving_gains(
    drop: DropChannels, design: Design, panel: Panel, tilts_deg: Sequence[float]
) -> np.ndarray:
    """(tilt, user): the mean of |h|² over the ports at both ends. NaN without any channel.

    A tilt turns each row of a sub-array against the row below it by the same phase. So a link's
    gain is a Hermitian form in those phases, whose matrix is found once for all tilts.
    """
    from scipy import sparse

    feeds = design.at_tilt(0).feed_matrix(panel)
    subarray, element = np.nonzero(feeds)
    row = element // panel.columns
    level = row - row[np.searchsorted(subarray, subarray)]  # above its sub-array's lowest row
    shape = int(level.max()) + 1, len(feeds)
    by_level = sparse.csr_array(
        (feeds[subarray, element], (np.ravel_multi_index((level, subarray), shape), element)),
        shape=(shape[0] * shape[1], feeds.shape[1]),
    )
    heights = panel.spacing_z_wavelengths * np.arange(shape[0])
    phases = np.exp(1j * np.array([tilt_phase_rad(heights, tilt) for tilt in tilts_deg]))

    gains = np.empty((len(tilts_deg), *drop.links.shape[1:3]))
    for user, links in enumerate(np.asarray(drop.links).transpose(1, 5, 2, 0, 3, 4)):
        sums = (by_level @ links.reshape(len(links), -1)).reshape(*shape, links.shape[1], -1)
        sums = sums.transpose(2, 0, 1, 3).reshape(links.shape[1], shape[0], -1)
        form = sums @ sums.conj().mT / sums.shape[2]  # (sector, level, level)
        gains[:, user] = ((phases @ form) * phases.conj()).sum(axis=2).real.T
    return np.where(gains.any(axis=(0, 2)), gains.max(axis=2), np.nan)
