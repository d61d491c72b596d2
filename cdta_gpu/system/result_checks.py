"""The checks of the design that a simulation's answer chooses."""

from dataclasses import replace
from functools import partial

import numpy as np

from cdta_gpu.assess.tilt_search import allowed_tilts
from cdta_gpu.link.objective import EDGE_RATE, GEOMETRIC_MEAN
from cdta_gpu.results.recorded_designs import design_of
from cdta_gpu.results.system_records import SimulatedLayout, Simulation, chosen_entry
from cdta_gpu.study.design import Design
from cdta_gpu.support.errors import AccuracyError
from cdta_gpu.support.notes import warning
from cdta_gpu.system.drop import DOWNLINK_ROW, FIRST_LOAD_ROW, Extent
from cdta_gpu.system.network_comparison import NetworkComparison

SAME_RATE = 1e-6
"""In bit/s/Hz. Two engines that schedule alike agree far better than this."""

_OTHER_SCHEDULE_SHARE = 0.005
"""Ours: how far a typical user's rate may differ once rounding has broken a tie differently."""

_MOST_EDGE_LOSS_DB = 3.0

_MOST_KINDS = 4
"""Ours. Staggered bars need up to three different sub-arrays."""


def checked(simulation: Simulation, comparison: NetworkComparison) -> Simulation:
    """With the checks' results and any warnings. Raises AccuracyError if the engines disagree."""
    chosen = chosen_entry(simulation)
    design = design_of(chosen, comparison.config.array)
    difference, notes = _against_second_engine(comparison, design)
    notes += _weakest_users_warnings(comparison, design)
    notes += _light_load_warnings(comparison, simulation, chosen)
    if chosen.subarray_kinds > _MOST_KINDS:
        text = (
            f"This design needs {chosen.subarray_kinds} different sub-arrays, each with a feed of "
            "its own. Weigh that against its gain, or allow fewer shapes and orientations."
        )
        notes.append(warning(text))
    return replace(
        simulation,
        notes=(*simulation.notes, *notes),
        checked_rate_error=difference,
        backoff_cost_percent=_backoff_cost(comparison, design) if chosen.power_backoff_db else None,
    )


def _backoff_cost(comparison: NetworkComparison, design: Design) -> float:
    """The share of a typical user's rate, in per cent, on the drops that make the choices."""
    shares = []
    for network in comparison.networks:
        rates = partial(comparison.simulator.rates, network, network.choosing, [design])
        allowed, full = (rates("Pricing the back-off", at_full_power=x) for x in (False, True))
        shares.append(GEOMETRIC_MEAN.of(allowed) / GEOMETRIC_MEAN.of(full))
    return float(100 * (1 - np.mean(shares)))


def _light_load_warnings(
    comparison: NetworkComparison, simulation: Simulation, chosen: SimulatedLayout
) -> list[str]:
    """If a design of as many sub-arrays is shown to be better at a lighter load, and only there."""
    array, warnings = comparison.config.array, []
    rivals = {
        design_of(x, array): x.name
        for x in simulation.distinct
        if x.layout.subarrays == chosen.layout.subarrays and x.meets_side_lobe_limit
    }
    own = design_of(chosen, array)

    def shown_gain(rival: Design, row: int) -> float:
        percent, interval = comparison.lead(rival, own, row)
        return percent if percent and interval and interval[0] > 0 else 0.0

    for row, load in enumerate((chosen.by_load or ())[1:], FIRST_LOAD_ROW):
        gains = {x: shown_gain(x, row) for x in rivals if not shown_gain(x, DOWNLINK_ROW)}
        if any(gains.values()):
            best = max(gains, key=gains.__getitem__)
            text = (
                f"The best design changes with the load. With {load.users_per_sector:.2g} users a "
                f"sector, a typical user gets {gains[best]:.1f} % more from {rivals[best]}."
            )
            warnings.append(warning(text))
    return warnings[-1:]


def _against_second_engine(
    comparison: NetworkComparison, design: Design
) -> tuple[float | None, list[str]]:
    """The largest difference in any user's rate on the first reported drop, and any note."""
    network = comparison.networks[0]
    claimed = comparison.reported([design])[0][0, 0, : Extent.BOTH_DIRECTIONS]
    other = comparison.simulator.second_rates(
        network, network.reported[0], design, Extent(len(claimed))
    )
    if not len(other):
        return None, ["Numba cannot be loaded here, so no second implementation checked the rates."]
    if (difference := float(np.nanmax(np.abs(claimed - other)))) <= SAME_RATE:
        return difference, []
    share = np.abs(GEOMETRIC_MEAN.of(claimed) / GEOMETRIC_MEAN.of(other) - 1).max()
    found = (
        f"On one drop, a second implementation of the simulation differs by {100 * share:.2g} % in "
        f"a typical user's rate, and by up to {difference:.2g} bit/s/Hz for one user."
    )
    if not share <= _OTHER_SCHEDULE_SHARE:
        raise AccuracyError(
            f"{found} So the rates do not count. Run `cdta doctor`, and meanwhile use another "
            "--backend in a new folder."
        )
    return difference, [f"{found} Rounding can make two schedules part in this way."]


def _weakest_users_warnings(comparison: NetworkComparison, design: Design) -> list[str]:
    """Rates hide much of a loss of link gain, since interference falls with the signal."""
    array = comparison.config.array
    if array.electrical_downtilt_deg != "auto":
        return []
    tilts, warnings = list(allowed_tilts(array)), []
    for network in comparison.networks:
        gains = comparison.simulator.link_gains(network, design, tilts)
        edge = np.maximum(EDGE_RATE.of(gains.swapaxes(0, 1)), np.finfo(float).tiny)
        loss_db = 10 * np.log10(edge.max() / edge[tilts.index(round(design.tilt_deg or 0))])
        text = (
            f"The tilt of {design.tilt_deg:g}° costs the weakest 5 % of users {loss_db:.1f} dB of "
            f"link gain, against their best tilt of {tilts[edge.argmax()]}°. Their uplink and "
            "sounding lose as much. To limit the tilt, set array.downtilt_range_deg."
        )
        if loss_db > _MOST_EDGE_LOSS_DB:
            warnings.append((loss_db, warning(text)))
    return [max(warnings)[1]] if warnings else []
