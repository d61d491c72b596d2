"""Warns of channels that a calibrated, upright, uniform array would not give.

The tests need structure to find a fault in, so channels without spatial correlation pass.
"""

import numpy as np

from cdta_gpu.support.notes import warning

INCOHERENT_NOTE = warning(
    "Neighbouring elements are far less alike than in an array. Either the receivers are not "
    "calibrated or the element order is wrong. A search then fits that fault, and held-out drops "
    "confirm a gain that the real array will not have. Set channel.calibration to a complex factor "
    "for each antenna, or correct channel.element_order or the element positions."
)
UPWARD_NOTE = warning(
    "Nearly all users seem to be above the array. The channels may be conjugated, as MATLAB's H' "
    "leaves them: then set channel.conjugate: true. Or the rows are upside down: then exchange "
    "row_from_bottom and row_from_top in channel.element_order or channel.axes. If the channels "
    "include a downtilt, state it in channel.electrical_downtilt_deg."
)

_SAMPLES = 512
_COMPARED = 128
_LEAST_USERS = 8
_SAME_USER = 0.98
"""Two channels that correlate more strongly than this are not independent evidence."""

_WIDE_RAD = 0.8
"""A wider spread of phase steps, 10° at 0.7 λ, fits a low mast among taller buildings."""


def array_warning(channels: np.ndarray, subcarriers: int, tilt_deg: float | None) -> str | None:
    """For finite canonical channels. `tilt_deg` is the downtilt that they are known to include."""
    drops, count = channels[::subcarriers], len(channels) // subcarriers * channels.shape[1]
    chosen = np.random.default_rng(0).choice(count, min(count, _SAMPLES), replace=False)
    users = drops[np.divmod(chosen, channels.shape[1])]
    # Each user's strongest port, as (user, tx polarisation, row, column).
    powers = np.square(np.abs(users)).sum(axis=(2, 3, 4))
    gains = powers.max(axis=1).astype(float)
    users = users[np.arange(len(users)), powers.argmax(axis=1)][gains > 0]
    gains = gains[gains > 0]
    users = (users / np.sqrt(gains)[:, None, None, None]).astype(np.complex64)
    if len(users) == 0:
        return None
    if _is_incoherent(_distinct(users[:_COMPARED])):
        return INCOHERENT_NOTE
    once = np.unique(gains, return_index=True)[1]  # a pool repeats its users
    is_tilted = tilt_deg is not None and tilt_deg > 0
    return UPWARD_NOTE if not is_tilted and _points_up(users[once], gains[once]) else None


def neighbour_correlations(channels: np.ndarray) -> np.ndarray:
    """For each (…, polarisation, a, b), the correlation of neighbours along b. NaN if undefined."""
    first, second = (
        part.reshape(*part.shape[:-3], np.prod(part.shape[-3:]))
        for part in (channels[..., :-1], channels[..., 1:])
    )
    scale = np.linalg.norm(first, axis=-1) * np.linalg.norm(second, axis=-1)
    products = np.abs(np.vecdot(first, second))
    return np.divide(products, scale, out=np.full(scale.shape, np.nan), where=scale > 0)


def _distinct(users: np.ndarray) -> np.ndarray:
    flat = users.reshape(len(users), -1)
    return users[~np.tril(np.abs(flat @ flat.conj().T) > _SAME_USER, -1).any(axis=1)]


def _is_incoherent(users: np.ndarray) -> bool:
    lines = [x for x in (users, users.swapaxes(2, 3)) if x.shape[3] > 1]
    if len(users) < _LEAST_USERS or users[0, 0].size < 6:
        return False
    neighbours = max(np.median(np.nan_to_num(neighbour_correlations(x))) for x in lines)
    return any(map(_has_offsets, lines)) or _has_closer_pairs(users, float(neighbours))


def _has_offsets(users: np.ndarray) -> bool:
    """Whether fixed phase corrections make a user's steps between neighbours far more alike.

    The corrections are fitted to half of the users, and judged on the other half.
    """
    steps = _phasors(users[..., 1:] * users[..., :-1].conj()).reshape(len(users), -1)
    fitted, judged = steps[::2], steps[1::2]
    shared = np.linalg.eigh(fitted @ fitted.conj().T)[1][:, -1].conj() @ fitted
    places = max(np.count_nonzero(shared), 1)
    before = np.abs(judged.sum(axis=1) / places) ** 2
    after = np.abs(judged @ _phasors(shared).conj() / places) ** 2
    lead = after - before
    is_clear = lead.mean() > max(0.1, 4 * lead.std(ddof=1) / np.sqrt(len(lead)))
    return bool(is_clear and before.mean() < 0.7 * after.mean())


def _has_closer_pairs(users: np.ndarray, neighbours: float) -> bool:
    """Whether most elements correlate far better with some other element than with a neighbour.

    Each element's partner is chosen on half of the users, and judged on the other half.
    """
    fitted, judged = (_phasors(x.reshape(-1, users[0, 0].size)) for x in (users[::2], users[1::2]))
    present = np.flatnonzero(fitted.any(axis=0))[:: 1 + fitted.shape[1] // 256]
    products = np.abs(fitted[:, present].conj().T @ fitted)
    products[np.arange(len(present)), present] = 0
    pairs = judged[:, present].conj() * judged[:, products.argmax(axis=1)]
    closest = np.median(np.abs(pairs.mean(axis=0))) if len(present) else 0
    return bool(closest > neighbours + 0.1 + np.sqrt(2 / len(users)))


def _points_up(users: np.ndarray, gains: np.ndarray) -> bool:
    """Whether nearly all users are above the array's axis, and no downtilt seems to cause that.

    Seen from a mast, users on the ground crowd below the horizon, and a tail of near, strong users
    lies far below it. A tilt shifts this picture, whereas conjugation turns it over.
    """
    if len(users) < 2 * _LEAST_USERS or users.shape[2] < 2:
        return False
    steps = np.angle((users[:, :, 1:] * users[:, :, :-1].conj()).sum(axis=(1, 2, 3)))
    if np.mean(steps > 1e-3) < 0.8 + 0.5 / np.sqrt(len(steps)):
        return False
    low, middle, high = np.percentile(steps, [10, 50, 90])
    skew = (high + low - 2 * middle) / max(high - low, 1e-3)
    strength = np.corrcoef(steps.argsort().argsort(), gains.argsort().argsort())[0, 1]
    margin = 2.5 / np.sqrt(len(steps))
    if high - low > _WIDE_RAD - margin / 2:
        return bool(strength > 0.3 + margin)
    return bool((skew + strength) / 2 > margin - 0.15)


def _phasors(values: np.ndarray) -> np.ndarray:
    return np.exp(1j * np.angle(values)) * (values != 0)
