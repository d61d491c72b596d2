"""A simulation's tables, each as a caption, a header and rows. A header may have two lines."""

from collections.abc import Callable, Sequence

from cdta_gpu.config.emission_settings import Window
from cdta_gpu.report.answer import gain_cell
from cdta_gpu.report.units import Units, users_a_sector
from cdta_gpu.results.records import ScoredLayout
from cdta_gpu.results.system_records import LoadRates, SimulatedLayout, Simulation, UplinkRates
from cdta_gpu.support.text import degrees

TextTable = tuple[str, list[str], list[list[str]]]
Columns = dict[str, Callable[[SimulatedLayout], str]]

_GAINS = "Gains are over the baseline, ± half of their 95 % interval."


def system_table(simulation: Simulation) -> TextTable:
    """The table on which the answer rests."""
    units, digital = Units.of(simulation), simulation.fully_digital
    caption = (
        f"Rates in {units.name} of a typical user (the geometric mean), at the cell edge (the 5th "
        f"percentile) and of a whole sector. {_GAINS} Kinds counts the different sub-arrays."
    )
    if any(entry.is_leader for entry in simulation.distinct):
        caption += " The leaders are the search's best layouts."
    columns: Columns = {
        "Sub-\narrays": lambda x: str(x.layout.subarrays),
        "Kinds": lambda x: str(x.subarray_kinds),
        "Tilt\n(°)": lambda x: "-" if x is digital else degrees(x.electrical_downtilt_deg),
    }
    columns |= (_both_directions if simulation.layouts[0].uplink else _downlink)(simulation)
    if simulation.emission_mask:
        columns["Back-off\n(dB)"] = lambda x: f"{x.power_backoff_db:.1f}"
    if not simulation.emission_mask or not all(
        x.meets_side_lobe_limit for x in _entries(simulation)
    ):
        columns["Side lobe\n(dB)"] = lambda x: side_lobe_cell(
            x.side_lobe_db, x.meets_side_lobe_limit
        )
    return _table(caption, simulation, columns)


def further_tables(simulation: Simulation) -> list[TextTable]:
    """The uplink's and the lighter loads' gains, and the expected EIRP, where there are any."""
    tables, units, loads = [], Units.of(simulation), simulation.layouts[0].by_load
    if loads:
        columns: Columns = {
            "Uplink": lambda x: units.up(_uplink(x).geometric_mean_user_rate),
            "Uplink's gain (%)": lambda x: _gain(simulation, x, _uplink(x)),
        }
        for n, load in enumerate(loads):
            columns |= _at_load(simulation, n, users_a_sector(load.users_per_sector))
        caption = (
            f"A typical user's rate in {units.name} on the uplink, and on the downlink at each "
            f"load. At a lighter load it is what a user gets while it has data. {_GAINS}"
        )
        tables.append(_table(caption, simulation, columns))
    if windows := simulation.emission_mask:
        tables.append(
            emission_table(windows, [(_name(simulation, x), x) for x in _entries(simulation)])
        )
    return tables


def emission_table(
    windows: Sequence[Window], named: Sequence[tuple[str, SimulatedLayout | ScoredLayout]]
) -> TextTable:
    header = ["Layout", *(f"{low:g}° to\n{high:g}°" for low, high, _ in windows), "Margin\n(dB)"]
    rows = [["The mask", *(f"{limit:.1f}" for _, _, limit in windows), ""]]
    for name, entry in named:
        levels = (f"{x:z.1f}" for x in entry.expected_eirp_dbm_per_mhz or ())
        rows.append([name, *levels, f"{entry.emission_margin_db:+z.1f}"])
    caption = (
        "Expected EIRP in dBm/MHz at full power, in each window of elevation. It is an estimate, "
        "and no conformance test."
    )
    return caption, header, rows


def side_lobe_cell(level_db: float | None, meets_limit: bool = True) -> str:
    return "-" if level_db is None else f"{level_db:+z.1f}" + ", too high" * (not meets_limit)


def _downlink(simulation: Simulation) -> Columns:
    def sector_gain(entry: SimulatedLayout) -> str:
        gain = gain_cell(entry.sector_gain_percent, entry.sector_gain_interval_percent)
        return "" if entry is simulation.baseline else gain

    return {
        "Typical\nuser": lambda x: f"{x.geometric_mean_user_rate:.2f}",
        "Its gain\n(%)": lambda x: _gain(simulation, x, x),
        "Cell\nedge": lambda x: f"{x.p5_user_rate:.2f}",
        "Sector": lambda x: f"{x.sector_rate:.1f}",
        "Sector's\ngain (%)": sector_gain,
    }


def _both_directions(simulation: Simulation) -> Columns:
    units = Units.of(simulation)
    return {
        "Down:\ntypical": lambda x: units.down(x.geometric_mean_user_rate),
        "Its gain\n(%)": lambda x: _gain(simulation, x, x),
        "Down:\nedge": lambda x: units.down(x.p5_user_rate),
        "Down:\nsector": lambda x: units.down(x.sector_rate),
        "Up:\ntypical": lambda x: units.up(_uplink(x).geometric_mean_user_rate),
        "Up:\nedge": lambda x: units.up(_uplink(x).p5_user_rate),
        "Up:\nsector": lambda x: units.up(_uplink(x).sector_rate),
    }


def _at_load(simulation: Simulation, n: int, name: str) -> Columns:
    def load(entry: SimulatedLayout) -> LoadRates:
        return (entry.by_load or ())[n]

    return {
        name: lambda x: Units.of(simulation).down(load(x).geometric_mean_user_rate),
        f"Gain with {name.split()[0]} (%)": lambda x: _gain(simulation, x, load(x)),
    }


def _uplink(entry: SimulatedLayout) -> UplinkRates:
    assert entry.uplink is not None
    return entry.uplink


def _gain(
    simulation: Simulation, entry: SimulatedLayout, rates: SimulatedLayout | UplinkRates | LoadRates
) -> str:
    gain = gain_cell(rates.gain_percent, rates.gain_interval_percent)
    return "" if entry is simulation.baseline else gain


def _entries(simulation: Simulation) -> list[SimulatedLayout]:
    return list(filter(None, (*simulation.distinct, simulation.fully_digital)))


def _name(simulation: Simulation, entry: SimulatedLayout) -> str:
    return entry.name + " (baseline)" * (entry is simulation.baseline and entry.name != "baseline")


def _table(caption: str, simulation: Simulation, columns: Columns) -> TextTable:
    rows = [
        [_name(simulation, x), *(cell(x) for cell in columns.values())]
        for x in _entries(simulation)
    ]
    return caption, ["Layout", *columns], rows
