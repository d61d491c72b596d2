"""Chooses a layout to start from, shapes its feed, and judges that against the plain one."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from cdta_gpu.results.recorded_designs import design_fields
from cdta_gpu.results.system_records import Recommendation, Simulation
from cdta_gpu.study.design import Design
from cdta_gpu.study.given_designs import Named
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.notes import warning
from cdta_gpu.support.text import typical_user_gain
from cdta_gpu.system.network_comparison import NetworkComparison
from cdta_gpu.system.recommendation import Compare, measure_designs
from cdta_gpu.system.result_checks import checked
from cdta_gpu.system.shaping.tolerance import feed_tolerance

SHAPED = "shaped feed"

Shape = Callable[[NetworkComparison, Design], Design]
"""Gives the shaped feed from the tilted design that it starts from."""

_IDEAL_LINK = (
    "This feed was shaped under the ideal link, and its gain may not carry over: with real "
    "sounding such feeds can lose to plain ones. Set system.link to practical."
)


def design_feed(
    compare: Compare, shape: Shape, candidates: Sequence[Named], baseline: Design | None
) -> Simulation:
    """The result's baseline is the plain feed of the best candidate.

    The config's own `baseline`, and a candidate with weights, are shown beside it.
    """
    candidates = [(name, x) for name, x in candidates if x.layout.selection.sum(axis=1).max() > 1]
    if not candidates:
        raise InputError(
            "Every sub-array is a single element, so there is no feed to shape. Give a layout "
            "with larger ones, or set fewer `subarrays`."
        )
    comparison = compare([x for _, x in candidates])
    tilted = {comparison.tilted(x): (name, x) for name, x in candidates}
    allowed = list(filter(comparison.meets_limit, tilted)) or list(tilted)
    start = comparison.best(allowed) if len(allowed) > 1 else allowed[0]
    name, given = tilted[start]

    shaped = shape(comparison, start)
    if comparison.config.array.electrical_downtilt_deg == "auto":
        shaped = shaped.at_tilt(None)
    plain, named = replace(given, weights=None), [(SHAPED, shaped)]
    if given != plain:
        named.append((name, given))
    if baseline and baseline not in (plain, given):
        named.append(("the config's baseline", baseline))
    comparison = compare([plain, *(x for _, x in named)])
    simulation = measure_designs(comparison, named, plain)
    shaped, plain = comparison.tilted(shaped), comparison.tilted(plain)
    assert simulation.baseline is not None
    recommendation = _judged(comparison, shaped, plain, simulation.baseline.name)

    notes = [] if comparison.trials.has_uplink else [warning(_IDEAL_LINK)]
    if not any(map(comparison.meets_limit, (shaped, plain))):
        notes.append(
            warning(
                "Neither feed meets search.max_side_lobe_db. Allow more design.max_taper_db, or "
                "use more sub-arrays or an irregular layout."
            )
        )
    simulation = replace(
        simulation,
        recommendation=recommendation,
        feed_tolerance=feed_tolerance(comparison, shaped, plain),
        notes=(*notes, *simulation.notes),
    )
    return checked(simulation, comparison)


def _judged(
    comparison: NetworkComparison, shaped: Design, plain: Design, plain_name: str
) -> Recommendation:
    """The shaped feed must be shown to gain, unless it alone meets the side-lobe limit."""
    percent, interval = comparison.lead(shaped, plain)
    reason = typical_user_gain(percent or 0.0, interval, "the shaped feed", "the plain one")
    wins = bool(interval and interval[0] > 0)
    if comparison.meets_limit(shaped) != comparison.meets_limit(plain):
        wins = comparison.meets_limit(shaped)
        reason = (
            f"Only the {'shaped' if wins else 'plain'} feed meets the side-lobe limit. {reason}"
        )
    return Recommendation(
        name=SHAPED if wins else plain_name,
        reason=reason,
        is_searched=wins,
        searched_gain_percent=percent,
        searched_gain_interval_percent=interval,
        **design_fields(shaped if wins else plain, comparison.config.array),
    )
