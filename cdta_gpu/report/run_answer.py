"""A run's answer, the same in the terminal, on the page and in a notebook."""

import shlex
from collections.abc import Iterator
from typing import Any

from cdta_gpu.report.answer import Answer, Fact, in_words, note_facts, tilted
from cdta_gpu.report.system_facts import design_facts
from cdta_gpu.report.units import Units
from cdta_gpu.report.wording import large_count, objective_name, stress_groups
from cdta_gpu.results.recorded_designs import is_same_feed
from cdta_gpu.results.records import ScoredLayout, StressRow, Validation
from cdta_gpu.results.run_result import RunResult
from cdta_gpu.support.notes import is_warning
from cdta_gpu.support.text import interval_words
from cdta_gpu.tiling.regular import baseline_name

_OTHER_LINKS = {
    "network": "Among 19 sites and with a realistic link",
    "greedy": "With a greedy choice of streams",
}


def run_answer(result: RunResult) -> Answer:
    decision, reason = _decision(result)
    search = [*_search_facts(result), *_winner_facts(result), *_other_facts(result)]
    lobes, notes = list(_side_lobe_facts(result)), result.summary["notes"]

    def without_repeats(facts: list[Fact]) -> list[Fact]:
        return [fact for fact in dict.fromkeys(facts) if fact[1] != reason]

    if not result.system:
        return Answer(decision, reason, without_repeats([*lobes, *search, *note_facts(notes)]))
    main = [*result.system.notes, *filter(is_warning, notes)]
    facts = [*design_facts(result.system), *lobes, *note_facts(main)]
    search += note_facts(note for note in notes if note not in main)
    return Answer(decision, reason, without_repeats(facts), without_repeats(search))


def _decision(result: RunResult) -> tuple[str, str]:
    best, baseline, validation = result.best, result.baseline, result.validation
    if best is None:
        return _shortfall(result)
    if chosen := result.recommendation:
        name, entry = in_words(chosen.name), result.system and result.system.baseline
        verb = "Keep" if entry and is_same_feed(entry, chosen, result.config.array) else "Build"
        name = f"the searched layout ({name})" if chosen.is_searched else name
        return f"{verb} {name}{tilted(chosen.electrical_downtilt_deg)}.", chosen.reason

    build = f"Build the search's winner{tilted(best.electrical_downtilt_deg)}."
    if baseline is None or best.gain_percent is None:
        return build, _finding(result, best)
    name = _baseline_in_words(result, baseline)
    keep = f"Keep {name}{tilted(baseline.electrical_downtilt_deg)}."
    if not baseline.meets_side_lobe_limit:
        return build, f"The baseline misses the side-lobe limit. {_finding(result, best)}"
    if _is_baseline(result):
        return keep, _finding(result, best)
    row = _other_link(result)
    is_doubted = row and row.gain_interval_percent and row.gain_interval_percent[0] <= 0
    if row and is_doubted and row.name == "network":
        return f"For a real network, keep {name}.", _under(row)
    if not baseline.covers and not is_doubted:
        return build, f"The baseline does not meet coverage. {_finding(result, best)}"
    if not (validation and validation.gain_interval_percent):
        is_better = best.gain_percent > 0
        return "Validate the winner before you build it." if is_better else keep, _finding(
            result, best
        )
    if validation.gain_interval_percent[0] <= 0 and baseline.covers:
        return keep, _finding(result, best)
    if row and is_doubted:
        return "Build the winner only for the link that it was found with.", _under(row)
    return build, _finding(result, best)


def _search_facts(result: RunResult) -> Iterator[Fact]:
    if result.best is None:
        return
    alone = " The search scores one sector alone, so the network decides." * bool(result.system)
    yield "Search", _finding(result, result.best) + alone
    if (row := _other_link(result)) and not _is_baseline(result):
        yield "Other link", _under(row)
    if result.validation and (gain := result.best.gain_percent):
        yield "In-sample", f"On the drops that chose it, the winner's gain is {gain:+z.1f} %."


def _side_lobe_facts(result: RunResult) -> Iterator[Fact]:
    limit_db, system = result.config.search.max_side_lobe_db, result.system
    chosen = (system and system.recommended) or result.best
    if limit_db is None or chosen is None or chosen.side_lobe_db is None:
        return
    text = f"The worst one is {chosen.side_lobe_db:+.2f} dB, against a limit of {limit_db:+g}."
    baseline = (system and system.baseline) or result.baseline
    if baseline and baseline is not chosen and baseline.side_lobe_db is not None:
        text += (
            f" The baseline has {baseline.side_lobe_db:+.2f} dB at "
            f"{baseline.electrical_downtilt_deg:g}° of tilt."
        )
    yield "Side lobes", text
    if system and (entry := system.recommended):
        better = [
            x
            for x in system.layouts
            if x.layout.subarrays > entry.layout.subarrays
            and x.meets_side_lobe_limit
            and x.sector_rate > entry.sector_rate
        ]
        if other := min(better, key=lambda x: (x.layout.subarrays, -x.sector_rate), default=None):
            units = Units.of(system)
            more, own = units.down(other.sector_rate), units.down(entry.sector_rate)
            rates = f"{more} {units.name} against {own}"
            name = f"{other.name}{tilted(other.electrical_downtilt_deg)}"
            yield (
                "Instead",
                f"More sub-arrays meet the limit too, with a sector rate of {rates}: {name}.",
            )


def _winner_facts(result: RunResult) -> Iterator[Fact]:
    best, validation, scenarios = result.best, result.validation, result.summary["scenarios"]
    if best is None:
        return
    if validation:
        if any(scenario["coverage_dbm"] is not None for scenario in scenarios):
            yield "Coverage", _outage(validation)
        if validation.indistinguishable:
            tied = _leaders(validation.indistinguishable, "is", "are")
            yield "Ties", f"On the validation drops, {tied} statistically tied with the winner."
        if validation.better:
            better = _leaders(validation.better, "does", "do")
            yield "Ties", f"On the validation drops, {better} better than the winner."
    if share := (validation or best).unserved_share:
        other = validation.baseline_unserved_share if validation else None
        others = "" if other is None else f", and the baseline {100 * other:.1f} %"
        yield (
            "Unserved",
            (
                f"Under the search's link, the winner leaves {100 * share:.1f} % of users "
                f"without a stream{others}."
            ),
        )
    if result.config.array.electrical_downtilt_deg == "auto":
        text = f"In the search, the winner is tilted {best.electrical_downtilt_deg:g}°"
        if result.baseline:
            text += f" and the baseline {result.baseline.electrical_downtilt_deg:g}°"
        if any(not x["built_in"] and x.get("included_tilt_deg") is None for x in scenarios):
            text += ", in addition to any tilt that the given channels already include"
        yield "Tilt", f"{text}."


def _other_facts(result: RunResult) -> Iterator[Fact]:
    if result.baseline and not result.baseline.covers:
        yield "Coverage", "Under the search's link, the baseline does not meet coverage."
    if result.config.search.method != "exhaustive" and result.evaluated != result.tilings:
        total = (
            f"{large_count(result.tilings)} tilings"
            if result.tilings
            else "tilings (too many to count)"
        )
        yield "Tilings", f"The search tried only some of the {total}, so a better one may exist."
    scenarios = result.summary["scenarios"]
    for x in scenarios:
        if "levels" in x:
            yield "Levels", f"{x['name']}: {x['levels']}" if len(scenarios) > 1 else x["levels"]
    if result.best and not result.validation and result.best.gain_percent != 0:
        yield (
            "Next",
            f"Expect less on other users. To measure the gain, {_how_to_validate(result)}.",
        )
    if result.best and not result.system:
        yield "Next", _how_to_simulate(result)


def _is_baseline(result: RunResult) -> bool:
    """Under `auto` the two may differ in tilt, since only the winner's allows for the limits."""
    best, baseline, array = result.best, result.baseline, result.config.array
    if not (best and baseline and is_same_feed(best, baseline, array)):
        return False
    has_same_tilt = best.electrical_downtilt_deg == baseline.electrical_downtilt_deg
    return has_same_tilt or array.electrical_downtilt_deg == "auto"


def _baseline_in_words(result: RunResult, baseline: ScoredLayout) -> str:
    if baseline.amplitude is not None:
        return "the baseline"
    return in_words(baseline_name(result.config.array.places, baseline.layout))


def _finding(result: RunResult, best: ScoredLayout) -> str:
    validation, name = result.validation, objective_name(result)
    subject = f"The best of all {result.evaluated:,} tilings"
    if (method := result.config.search.method) == "local":
        subject = f"The best of the {result.evaluated:,} tilings that a local search tried"
    elif method == "guided":
        subject = "The best tiling that a guided search found"
    if _is_baseline(result):
        return f"{subject} is the baseline itself."
    if best.gain_percent is None:
        rate = getattr(best, result.config.search.objective)
        return f"{subject} has a {name} of {rate:.2f} bit/s/Hz on the drops that chose it."
    if validation is None or validation.gain_percent is None:
        change = _change(best.gain_percent, name)
        return f"{subject} {change} on the drops that chose it, so this figure is in-sample."
    drops = f"{validation.drops:,} {validation.source.replace(' ', '-')} drop"
    drops += "s" * (validation.drops > 1)
    interval = interval_words(validation.gain_interval_percent) or ", too few for an interval"
    return f"{subject} {_change(validation.gain_percent, name)} on {drops}{interval}."


def _change(percent: float, name: str) -> str:
    verb = "beats" if percent >= 0 else "falls short of"
    return f"{verb} the baseline's {name} by {abs(percent):.1f} %"


def _other_link(result: RunResult) -> StressRow | None:
    """The stress row that is most like a real base station, unless it is the searched link."""
    rows = {group[0].name: group[0] for group in stress_groups(result)}
    measured = {row.name for row in result.stress}
    return next((rows.get(name) for name in _OTHER_LINKS if name in measured), None)


def _under(row: StressRow) -> str:
    link, interval = _OTHER_LINKS[row.name], row.gain_interval_percent
    if row.gain_percent is None:
        return f"{link}, the baseline has no rate to compare with."
    change = f"{'gains' if row.gain_percent >= 0 else 'loses'} {abs(row.gain_percent):.1f} %"
    text = f"{link}, the search's winner {change} against the baseline{interval_words(interval)}"
    if interval is None:
        return f"{text}, on too few drops to show that this is real."
    return f"{text}, which may be chance." if interval[0] <= 0 <= interval[1] else f"{text}."


def _how_to_validate(result: RunResult) -> str:
    """Holding drops out changes the search, so that needs another folder."""
    scenarios = result.summary["scenarios"]
    given = [scenario for scenario in scenarios if not scenario["built_in"]]
    fresh = ["validation.drops=2000"] * (
        len(given) < len(scenarios) and not result.config.validation.drops
    )
    if not given or result.config.validation.holdout:
        return "set validation.drops=2000"
    if any(scenario["drops"] < 2 for scenario in given):
        return "give channels with more drops"
    return f"search again in a new folder with {' and '.join(['validation.holdout=0.3', *fresh])}"


def _how_to_simulate(result: RunResult) -> str:
    """The run's own summary serves as the config, so that the command holds all its settings."""
    folder, text = shlex.quote(str(result.folder)), "To check the winner in a whole network, run"
    if all(scenario["built_in"] for scenario in result.summary["scenarios"]):
        drops = " --set system.drops=20" * (not result.config.system.drops)
        return f"{text}:\ncdta simulate {folder} --tiling {folder}{drops}"
    return (
        f"{text} `cdta simulate CONFIG --tiling {folder}`, where CONFIG has the built-in model or "
        "a file with every link."
    )


def _outage(validation: Validation) -> str:
    missed, served = validation.missed_streams, validation.served_streams
    if not validation.outage:
        return (
            "On the validation drops, none of the winner's streams misses the coverage threshold."
        )
    count = "some" if missed is None else f"{missed:,} of {served:,}"
    return (
        f"With the winner, {count} streams {'misses' if missed == 1 else 'miss'} the coverage "
        f"threshold, in {round(validation.drop_outage * validation.drops):,} of the "
        f"{validation.drops:,} validation drops."
    )


def _leaders(ranks: tuple[int, ...], singular: str, plural: str) -> str:
    *others, last = map(str, ranks)
    return (
        f"leaders {', '.join(others)} and {last} {plural}"
        if others
        else f"leader {last} {singular}"
    )


def _baseline_within_limit(result: RunResult) -> dict[str, Any] | None:
    """Earlier releases stored the baseline only at its best tilt."""
    stored = result.summary.get("baseline_within_limit") or result.summary["baseline"]
    return stored if stored.get("meets_side_lobe_limit") else None


def _shortfall(result: RunResult) -> tuple[str, str]:
    nearest = result.summary["nearest_miss"]
    reached = nearest["scenarios"]
    limit_db, tilt = result.config.search.max_side_lobe_db, nearest["electrical_downtilt_deg"]
    if nearest["covers"] and result.baseline and (own := _baseline_within_limit(result)):
        name = _baseline_in_words(result, result.baseline)
        coverage = "" if own["covers"] else " It does not meet coverage."
        return f"Keep {name}{tilted(own['electrical_downtilt_deg'])}.", (
            f"Only the baseline meets the side-lobe limit of {limit_db:+g} dB.{coverage} The "
            f"nearest tiling that was scored has {nearest['side_lobe_db']:+.2f} dB."
        )
    if nearest["covers"]:
        return "No tiling that was scored meets the side-lobe limit.", (
            f"The nearest has a worst side lobe of {nearest['side_lobe_db']:+.2f} dB at {tilt:g}° "
            f"of tilt, against a limit of {limit_db:+g}. Search again in a new folder with a "
            "higher search.max_side_lobe_db, a narrower array.scan, or smaller tiles."
        )
    levels = [
        f"{score['covered_power_dbm']:.2f} dBm against {scenario['coverage_dbm']:g}"
        + (f" in {scenario['name']}" if len(reached) > 1 else "")
        for score, scenario in zip(reached, result.summary["scenarios"], strict=True)
        if not score["covers"]
    ]
    return f"None of the {result.evaluated:,} tilings scored meets coverage.", (
        f"The best level reached is {'; '.join(levels)}. Search again in a new folder with a lower "
        "link.coverage_dbm or some link.outage."
    )
