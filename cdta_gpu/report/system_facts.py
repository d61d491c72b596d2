"""What an answer says about the design that a simulation chose."""

from collections.abc import Iterator

from cdta_gpu.assess.emission import binding_window
from cdta_gpu.report.answer import Fact, in_words
from cdta_gpu.report.units import Units, users_a_sector
from cdta_gpu.results.system_records import SimulatedLayout, Simulation, chosen_entry
from cdta_gpu.support.text import degrees

WHY_DIGITAL_LOSES = "its beams ignore other cells, which a sub-array's narrow pattern spares"

_NOTABLE_POINTS = 1.0
"""Ours: a gain that moves by more percentage points than this is said to change with the load."""


def design_facts(simulation: Simulation) -> list[Fact]:
    chosen = chosen_entry(simulation)
    count, kinds = chosen.layout.subarrays, chosen.subarray_kinds
    parts = "all alike" if kinds == 1 else f"of {kinds} different kinds"
    feed = ", with a shaped feed" if chosen.amplitude else ""
    return [
        ("Design", f"{count} sub-arrays, {parts}{feed}."),
        *_tilt(chosen),
        *_mask(simulation, chosen),
        *_tolerance(simulation),
        *_load(simulation, chosen),
        *_digital(simulation),
        ("Network", network_facts(simulation)),
    ]


def network_facts(simulation: Simulation) -> str:
    return (
        f"{simulation.sectors} sectors with the same layout and {simulation.users:,} users, on "
        f"{simulation.drops:,} drop{'s' * (simulation.drops > 1)}."
    )


def limits(simulation: Simulation) -> str:
    """What the rates leave out."""
    if simulation.layouts[0].uplink:
        return (
            "Rates allow for sounding errors, amplifier limits and a modem's overhead, but not for "
            "errors of link adaptation. On ITU's case they lie about a quarter above 3GPP's."
        )
    return (
        "Rates are Shannon rates with perfect channel knowledge, full buffers and no overhead, on "
        "the downlink at one frequency. Use them to compare layouts, not to predict throughput."
    )


def _tilt(chosen: SimulatedLayout) -> Iterator[Fact]:
    if not chosen.tied_tilts_deg or len(chosen.tilt_curve) < 2:
        return
    # A side-lobe limit may have ruled out the best tilt, so each claim is checked on the curve.
    (lowest, highest), own = chosen.tied_tilts_deg, chosen.electrical_downtilt_deg
    typical = {tilt: rate for tilt, _, rate, *_ in chosen.tilt_curve}
    if lowest < highest:
        text = (
            f"From {degrees(lowest)}° to {degrees(highest)}°, a typical user is within 1 % of its "
            "best rate."
        )
        edges = {tilt: edge for tilt, *_, edge in chosen.tilt_curve if lowest <= tilt <= highest}
        if edges.get(own) == max(edges.values()):
            text += f" Of these, {degrees(own)}° is best at the uplink's cell edge."
        yield "Tilt", text
    elif typical.get(own) == max(typical.values()):
        yield "Tilt", f"One degree away from {degrees(own)}°, a typical user loses over 1 %."


def _mask(simulation: Simulation, chosen: SimulatedLayout) -> Iterator[Fact]:
    if not (simulation.emission_mask and chosen.expected_eirp_dbm_per_mhz):
        return
    lowest, highest, _ = binding_window(simulation.emission_mask, chosen.expected_eirp_dbm_per_mhz)
    text = (
        f"At full power the margin is {chosen.emission_margin_db:+z.1f} dB, set by the window from "
        f"{lowest:g}° to {highest:g}° of elevation."
    )
    if simulation.backoff_cost_percent is not None:
        text += (
            f" So it sends {chosen.power_backoff_db:.1f} dB less, which costs a typical user "
            f"{simulation.backoff_cost_percent:z.1f} %."
        )
        if not simulation.feed_tolerance:
            text += " `cdta design` shapes a feed that may need less back-off."
    yield "Mask", f"{text} This is an estimate, and no conformance test."


def _tolerance(simulation: Simulation) -> Iterator[Fact]:
    if not (found := simulation.feed_tolerance):
        return
    text = (
        f"With random errors of {found.amplitude_db:g} dB and {found.phase_deg:g}° in each "
        f"element, the shaped feed's gain is {found.gain_percent:+z.1f} %."
    )
    if found.median_margin_db is not None:
        text += (
            f" Its median margin is then {found.median_margin_db:+z.1f} dB, and under "
            f"{found.low_margin_db:+z.1f} dB in 5 % of panels."
        )
    yield "Errors", text


def _load(simulation: Simulation, chosen: SimulatedLayout) -> Iterator[Fact]:
    """The worth of the next larger number of sub-arrays, or else the chosen design's own rates."""
    if not chosen.by_load:
        return
    baseline, digital = simulation.baseline, simulation.fully_digital
    larger = [
        x
        for x in filter(None, (*simulation.distinct, digital))
        if baseline and x.layout.subarrays > baseline.layout.subarrays
    ]
    other = min(larger, key=lambda x: (x.layout.subarrays, -(x.gain_percent or 0)), default=None)
    full, *_, light = (other or chosen).by_load or ()
    heavy_load, light_load = (users_a_sector(x.users_per_sector) for x in (full, light))
    if other is None or full.gain_percent is None or light.gain_percent is None:
        units = Units.of(simulation)
        rates = [units.down(x.geometric_mean_user_rate) for x in (full, light)]
        text = (
            f"A typical user gets {rates[0]} {units.name} with {heavy_load}, and {rates[1]} with "
            f"{light_load}."
        )
    else:
        text = (
            f"{worth_at_light_load(full.gain_percent, light.gain_percent)}: with "
            f"{other.layout.subarrays} sub-arrays a typical user gains {full.gain_percent:z.1f} % "
            f"at {heavy_load}, and {light.gain_percent:z.1f} % at {light_load}."
        )
    yield "Load", text


def worth_at_light_load(full_percent: float, light_percent: float) -> str:
    """The start of a sentence, from the gains of more transceivers at two loads."""
    if abs(change := light_percent - full_percent) <= _NOTABLE_POINTS:
        return "More transceivers are worth about as much at a light load"
    return f"More transceivers are worth {'more' if change > 0 else 'less'} at a light load"


def _digital(simulation: Simulation) -> Iterator[Fact]:
    entries = list(filter(None, (simulation.fully_digital, *simulation.distinct)))
    digital = next(filter(_is_digital, entries), None)
    if digital is None:
        return
    for label, rate in _rates(digital).items():
        best = max(entries, key=lambda x: _rates(x)[label])
        if _rates(best)[label] > rate:
            text = f"Fully digital is no ceiling, and loses to {in_words(best.name)} {label}"
            yield "Digital", f"{text}: {WHY_DIGITAL_LOSES}."
            return


def _is_digital(entry: SimulatedLayout) -> bool:
    return entry.layout.subarrays == sum(map(bool, entry.aggregation))


def _rates(entry: SimulatedLayout) -> dict[str, float]:
    rates = {
        "for a typical user": entry.geometric_mean_user_rate,
        "in a sector's rate": entry.sector_rate,
        "at the cell edge": entry.p5_user_rate,
    }
    if uplink := entry.uplink:
        rates["for a typical user of the uplink"] = uplink.geometric_mean_user_rate
        rates["in a sector's uplink"] = uplink.sector_rate
        rates["at the uplink's cell edge"] = uplink.p5_user_rate
    return rates
