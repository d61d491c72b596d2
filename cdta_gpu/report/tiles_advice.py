"""What a sweep shows about searched tiles against regular ones."""

from collections.abc import Sequence
from dataclasses import replace

from cdta_gpu.report.sweep_wording import short_label
from cdta_gpu.results.sweep_records import Difference, SweepPoint, is_gain, is_simulated
from cdta_gpu.support.text import interval_words

_KEEP_REGULAR = ", and keep the tiles regular"
_SEARCH = ", and search the tiles"
_SMALL_GAIN_PERCENT = 2


def tiles_advice(points: Sequence[SweepPoint]) -> tuple[str, str]:
    """The end of a decision, and a fact. Either may be empty."""
    return _tiles_in_network(points) if is_simulated(points) else _tiles_in_search(points)


def _tiles_in_search(points: Sequence[SweepPoint]) -> tuple[str, str]:
    def has_rival(point: SweepPoint) -> bool:
        return bool((x := point.regular) and x.covers and x.meets_side_lobe_limit)

    gains = [(x.gain_over_regular, x.independent_drops or x.drops, x) for x in points]
    advice, text = _tiles([gain for gain in gains if has_rival(gain[2])], "mean sum rate")
    return _with_unrivalled(advice, text, [x for x in points if x.found and not has_rival(x)])


def _tiles_in_network(points: Sequence[SweepPoint]) -> tuple[str, str]:
    gains = [(x.searched_gain, len(set(x.system.stretches)), x) for x in points if x.system]
    advice, text = _tiles(gains, "typical user's rate")
    chosen = [(x, own) for x in points if x.system and (own := x.system.recommendation)]
    unrivalled = [x for x, own in chosen if own.is_searched and not x.searched_gain]
    if not text and len(unrivalled) < len(chosen):
        advice, text = _KEEP_REGULAR, "The search finds no layout other than regular ones."
    return _with_unrivalled(advice, text, unrivalled)


def _with_unrivalled(advice: str, text: str, unrivalled: Sequence[SweepPoint]) -> tuple[str, str]:
    """Adds the points at which no regular layout can be built to what the others show."""
    if not unrivalled:
        return advice, text
    more = len(unrivalled) - 1
    where = short_label(unrivalled[0].settings)
    where += f" and at {more} more point{'s' * (more > 1)}" * bool(more)
    first = (
        f"With {where}, only a searched layout will do: every regular layout of as many sub-arrays "
        "misses a limit, or there is none."
    )
    if not text:
        return _SEARCH, first
    return _SEARCH * (advice == _SEARCH), f"{first} Elsewhere, {text[0].lower()}{text[1:]}"


def _tiles(
    gains: Sequence[tuple[Difference | None, int | None, SweepPoint]], name: str
) -> tuple[str, str]:
    """The end of the decision, and a fact about tiles, from each point's gain and drops."""
    known = [(gain, drops, point) for gain, drops, point in gains if gain]
    if not known:
        return "", ""
    widened = [(_simultaneous(gain, drops, len(known)), point) for gain, drops, point in known]
    if not any(is_gain(gain) for gain, _ in widened):
        return (
            _KEEP_REGULAR,
            "No searched layout is shown to beat the best regular one of as many sub-arrays.",
        )
    gain, point = max(widened, key=lambda pair: pair[0].percent)
    interval = interval_words(gain.interval_percent)
    if len(known) > 1:
        interval = interval.replace(")", f", widened for the choice among {len(known)} points)")
    is_small = gain.percent < _SMALL_GAIN_PERCENT
    return "; the tiles matter little" if is_small else _SEARCH, (
        f"Over the best regular layout of as many sub-arrays, a search raises the {name} by at "
        f"most {gain.percent:.1f} %{interval}, with {short_label(point.settings)}."
    )


def _simultaneous(gain: Difference, drops: int | None, count: int) -> Difference:
    """With an interval so wide that `count` of them hold together at 95 % (Bonferroni)."""
    from scipy.special import stdtrit

    if not gain.interval_percent or not drops:
        return gain
    widened, plain = stdtrit(drops - 1, [1 - 0.025 / count, 0.975])
    half = float((gain.interval_percent[1] - gain.percent) * widened / plain)
    return replace(gain, interval_percent=(gain.percent - half, gain.percent + half))
