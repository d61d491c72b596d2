"""What random errors in each element's weight do to a shaped feed's margin and gain."""

import numpy as np

from cdta_gpu.results.system_records import FeedTolerance
from cdta_gpu.study.design import Design
from cdta_gpu.system.drop import DOWNLINK_ROW
from cdta_gpu.system.figures import Figures
from cdta_gpu.system.network_comparison import NetworkComparison

AMPLITUDE_DB, PHASE_DEG = 0.5, 5.0
"""Ours: the standard deviations in a well-made passive feed."""

_PANELS_FOR_MARGIN, _PANELS_FOR_GAIN = 100, 4
_SEED = 0xFEED


def feed_tolerance(comparison: NetworkComparison, shaped: Design, plain: Design) -> FeedTolerance:
    """Of two tilted designs with one layout. Both get the same errors.

    A few faulty panels share out the reported drops. Each sends what its own margin allows.
    """
    median_db = low_db = None
    if comparison.emission:
        panels = (_with_errors(shaped, n) for n in range(_PANELS_FOR_MARGIN))
        margins_db = [x.emission_margin_db for x in map(comparison.emission_of, panels) if x]
        median_db, low_db = np.percentile(margins_db, [50, 5]).tolist()

    rates = []
    for network in comparison.networks:
        shares = np.array_split(np.arange(len(network.reported)), _PANELS_FOR_GAIN)
        each = [
            comparison.simulator.rates(
                network,
                [network.reported[n] for n in share],
                [_with_errors(x, panel) for x in (shaped, plain)],
                "Trying faulty feeds",
            )
            for panel, share in enumerate(shares)
            if len(share)
        ]
        rates.append(np.concatenate(each, axis=1)[:, :, DOWNLINK_ROW])
    figures = Figures(rates, comparison.networks, comparison.config.search.combine)
    gain_percent, _ = figures.gain(figures.typical, 0, 1)
    return FeedTolerance(AMPLITUDE_DB, PHASE_DEG, gain_percent, median_db, low_db)


def _with_errors(design: Design, panel: int) -> Design:
    places = len(design.layout.aggregation)
    level, phase = np.random.default_rng([_SEED, panel]).standard_normal((2, places))
    errors = 10 ** (AMPLITUDE_DB * level / 20) * np.exp(1j * np.radians(PHASE_DEG * phase))
    weights = errors if design.weights is None else errors * design.weights
    return Design.with_weights(design.layout, design.tilt_deg, weights)
