"""The slow, literal evaluation of a link that every fast one is checked against."""

from dataclasses import dataclass

import numpy as np

from cdta_gpu.link.precoders import precode
from cdta_gpu.link.precoding import Precoding
from cdta_gpu.link.problem import PortChannels, Problem
from cdta_gpu.link.sinr import Streams, desired_and_sinr, received_power, stream_figures
from cdta_gpu.link.stream_choice import choose_greedily


@dataclass(frozen=True, eq=False)
class Downlink:
    """One tiling on every drop.

    Attributes:
        weights: (drop, beam, tx polarisation, tile). Each beam has unit norm, or is zero if its
            stream is not served. An element's excitation is its tile's weight times its feed.
        received_mw: (drop, stream, beam), the power that each port receives from each beam.
        power_mw: (drop, stream), the desired power; infinite for a stream that is not served.
        rate: (drop, stream), in bit/s/Hz.
    """

    weights: np.ndarray
    received_mw: np.ndarray
    power_mw: np.ndarray
    rate: np.ndarray


def choose_streams(precoding: Precoding, channels: PortChannels) -> np.ndarray:
    """Bool (matrix, stream): which are served."""
    if precoding.streams == "all":
        return np.ones(channels.true.shape[:2], bool)
    pairs = zip(channels.known, channels.strength, strict=True)
    return np.array([choose_greedily(*pair, precoding.max_stream_rate) for pair in pairs])


def regulariser(channels: PortChannels, served: np.ndarray) -> np.ndarray:
    """(matrix, stream): α = S σ²/Ψ, with the expected leakage counted as noise."""
    return np.maximum(served.sum(axis=1, keepdims=True), 1) * (1 + channels.leakage)


def choose_beams(precoding: Precoding, channels: PortChannels, served: np.ndarray) -> np.ndarray:
    """(matrix, port, beam)."""
    return precode(precoding, channels.known * served[..., None], regulariser(channels, served))


def receive(
    precoding: Precoding, channels: PortChannels, served: np.ndarray, beams: np.ndarray
) -> tuple[np.ndarray, Streams]:
    """The powers (matrix, stream, beam) in noise units, and the figures from the full SINR."""
    received = received_power(channels.true, beams, served)
    desired, sinr = desired_and_sinr(received)
    return received, stream_figures(
        desired * channels.noise_mw, sinr, served, precoding.max_stream_rate
    )


def downlink(problem: Problem, tiling: np.ndarray) -> Downlink:
    """Chooses, precodes and receives one tiling, given as placement indices, on every drop."""
    channels = problem.port_channels(slice(None), tiling[tiling >= 0])
    served = choose_streams(problem.precoding, channels)
    return transmit(problem, channels, served, choose_beams(problem.precoding, channels, served))


def transmit(
    problem: Problem, channels: PortChannels, served: np.ndarray, beams: np.ndarray
) -> Downlink:
    received, figures = receive(problem.precoding, channels, served, beams)
    weights = beams.swapaxes(1, 2).reshape(*served.shape, problem.tx_polarisations, -1)
    return Downlink(weights, received * channels.noise_mw[..., None], *figures)
