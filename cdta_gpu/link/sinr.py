"""From what each port receives to its rate: the paper's equations 7 to 11."""

from typing import NamedTuple

import numpy as np


class Streams(NamedTuple):
    """Each stream's figures, with the streams on the last axis.

    Attributes:
        power_mw: the desired power. It is infinite for a stream that is not served, so that the
            lowest powers are those of the streams that are.
        rate: in bit/s/Hz, and zero for a stream that is not served.
    """

    power_mw: np.ndarray
    rate: np.ndarray


def received_power(true: np.ndarray, beams: np.ndarray, served: np.ndarray) -> np.ndarray:
    """(…, stream, beam), with a total power of 1 shared equally among the streams served."""
    fields = true @ beams
    return (fields.real**2 + fields.imag**2) / np.maximum(served.sum(axis=-1), 1)[..., None, None]


def desired_and_sinr(received: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the powers (…, stream, beam), in units of each port's noise."""
    desired = np.diagonal(received, axis1=-2, axis2=-1).copy()
    interference = (received * (1 - np.eye(received.shape[-1]))).sum(axis=-1)
    return desired, desired / (interference + 1)


def rate_of(sinr: np.ndarray, cap: float) -> np.ndarray:
    return np.minimum(np.log1p(sinr) / np.log(2), cap)


def stream_figures(
    desired_mw: np.ndarray, sinr: np.ndarray, served: np.ndarray, cap: float
) -> Streams:
    return Streams(np.where(served, desired_mw, np.inf), np.where(served, rate_of(sinr, cap), 0.0))


def unserved_share(streams: Streams, users: int) -> float:
    """The share of users, over all drops, none of whose streams is served."""
    by_user = streams.power_mw.reshape(len(streams.power_mw), users, -1)
    return float(np.isinf(by_user).all(axis=2).mean())
