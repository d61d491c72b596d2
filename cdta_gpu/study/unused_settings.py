"""Names each setting that a user wrote, but that has no effect on the figure that decides.

`RULES` has an entry for every setting of the schema, and a test sees to that.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from cdta_gpu.channel.files.settings import ChannelFile
from cdta_gpu.config.schema import Config, NamedScenario
from cdta_gpu.config.written import as_shipped, values_of, written
from cdta_gpu.study.checked_channels import CheckedChannels
from cdta_gpu.support.text import listed

Command = Literal["run", "simulate", "design", "evaluate"]


@dataclass(frozen=True)
class Use:
    """What a config is used for, in one of its scenarios.

    Attributes:
        simulates: whether the simulation of a whole network decides.
        has_layouts: whether the user gave the layouts.
        from_memory: whether channels from memory replace the config's.
    """

    config: Config
    scenario: NamedScenario
    source: CheckedChannels
    command: Command
    simulates: bool
    has_layouts: bool
    from_memory: bool

    @property
    def is_practical(self) -> bool:
        """Whether a simulation under the practical link decides."""
        return self.simulates and self.config.system.link == "practical"

    @property
    def only_simulates(self) -> bool:
        return self.command in ("simulate", "design")


Rule = Callable[[Use], str | None]
"""Gives the note if the setting has no effect. It is a format for the settings' names."""

SEARCH_ONLY = (
    "The simulation does not use {}. Only the search does, which models one sector. The "
    "simulation's own settings are under `system`."
)


def _always_used(_use: Use) -> None:
    return None


def _unless(is_unused: Callable[[Use], object], note: str) -> Rule:
    return lambda use: note if is_unused(use) else None


def _first_of(*rules: Rule) -> Rule:
    return lambda use: next(filter(None, (rule(use) for rule in rules)), None)


def _keeps_channels_and_tilt(use: Use) -> bool:
    """Whether given channels are used with no change of tilt, and side lobes decide nothing."""
    array, included_deg = use.config.array, use.source.included_tilt_deg
    may_differ = use.has_layouts or included_deg not in (None, array.tilt_deg)
    is_retilted = array.electrical_downtilt_deg == "auto" or (array.has_written_tilt and may_differ)
    return _only_shapes_the_far_field(use) and not is_retilted


def _only_shapes_the_far_field(use: Use) -> bool:
    has_limit = use.config.search.max_side_lobe_db is not None or use.config.emission.mask
    return not use.source.model and not has_limit


_FAR_FIELD_ONLY = "Given channels are used as they are, so {} can change only the far field."

_one_sector = _unless(lambda use: use.simulates, SEARCH_ONLY)
_searching = _unless(
    lambda use: use.command != "run", "Nothing is searched here, so {} {has} no effect."
)
_channel = _unless(lambda use: use.from_memory, "The channels from memory replace {}.")
_indoors = _first_of(
    _channel,
    _unless(
        lambda use: use.source.model and not use.source.model.indoor_share,
        "No user is indoors, so {} {has} no effect. Set channel.indoor_share.",
    ),
)
_simulation = _first_of(
    _unless(
        lambda use: use.command == "evaluate",
        "Layouts are evaluated in one sector, which does not use {}. `cdta simulate` does.",
    ),
    _unless(
        lambda use: not use.simulates and use.config.system.drops,
        "No network is simulated, so {} {has} no effect. That needs channel.sites of 7 or 19, or "
        "a file with every link. Or run `cdta simulate`.",
    ),
)
_simulated = _first_of(
    _simulation, _unless(lambda use: not use.simulates, "With system.drops 0, {} {has} no effect.")
)
_drawn_network = _first_of(
    _simulated,
    _unless(lambda use: not use.source.model, "The given channels decide this, not {}."),
)
_practical = _first_of(
    _simulated,
    _unless(
        lambda use: not use.is_practical,
        "The link is ideal, so {} {has} no effect. Set system.link to practical.",
    ),
)
_emission = _unless(
    lambda use: use.command == "run" and not use.simulates,
    "No network is simulated, and the search does not use {}. `cdta evaluate` gives a layout's "
    "expected EIRP, and `cdta simulate` what the mask costs.",
)
_layout_size = _unless(
    lambda use: use.has_layouts and use.config.baseline not in ("auto", "bars"),
    "The layouts and the baseline are given, so {} {has} no effect.",
)
_validation = _first_of(
    _searching,
    _unless(
        lambda use: not (use.source.model or use.source.network or use.config.validation.holdout),
        "No drops are left for validation, so {} {has} no effect. Set validation.holdout.",
    ),
)


def _load(use: Use) -> str | None:
    """A scene's load also decides the drops of its search."""
    if use.source.scene:
        return None if use.command == "run" else _simulated(use)
    if (reason := _simulated(use)) or use.source.model:
        return reason
    return (
        "The given channels decide this, not {}, which is for one scene with more places than a "
        "drop takes."
    )


def _each(rule: Rule, section: str, keys: str) -> dict[str, Rule]:
    return {f"{section}.{key}": rule for key in keys.split()}


RULES: dict[str, Rule] = {
    **dict.fromkeys(["title", "baseline", "scenarios"], _always_used),
    **dict.fromkeys(["tiles", "subarrays"], _layout_size),
    "sweep": _unless(lambda _use: True, "Only `cdta sweep` uses {}."),
    **_each(_always_used, "array", "columns rows aperture mask scan downtilt_range_deg"),
    # Where given channels keep these two from being applied, every command warns.
    **_each(_always_used, "array", "electrical_downtilt_deg mechanical_downtilt_deg"),
    "array.element": _unless(_only_shapes_the_far_field, _FAR_FIELD_ONLY),
    # Element positions in an unknown unit give the rows' spacing from that of the columns.
    "array.spacing_y_wavelengths": _unless(
        lambda use: _only_shapes_the_far_field(use) and not use.source.spacings, _FAR_FIELD_ONLY
    ),
    "array.spacing_z_wavelengths": _unless(_keeps_channels_and_tilt, _FAR_FIELD_ONLY),
    "array.polarisations": _unless(
        lambda use: use.source.polarisations != use.config.array.polarisations,
        "The given channels decide this, not {}.",
    ),
    **_each(_channel, "channel", "model release seed frequency_hz isd_m bs_height_m"),
    **_each(_channel, "channel", "min_distance_m heights indoor_share"),
    "channel.placement": _first_of(
        _channel,
        _unless(
            lambda use: use.is_practical and getattr(use.source.model, "placement", "") == "paper",
            SEARCH_ONLY,
        ),
    ),
    "channel.user_polarisations": _first_of(
        _channel, _unless(lambda use: use.is_practical, SEARCH_ONLY)
    ),
    **_each(_indoors, "channel", "wall_loss high_loss_share"),
    **_each(_first_of(_channel, _one_sector), "channel", "users drops"),
    "channel.sites": _first_of(
        _channel,
        _unless(
            lambda use: (
                use.simulates and getattr(use.source.model, "sites", 0) != use.config.system.sites
            ),
            SEARCH_ONLY,
        ),
    ),
    "channel.los": _first_of(
        _channel,
        _unless(
            lambda use: (
                use.simulates
                and not use.source.has_several_sites
                and getattr(use.source.model, "los", "") != "random"
            ),
            "A line of sight that is forced for one mast means nothing for many. So in the "
            "simulation it is random, whatever {} says.",
        ),
    ),
    # Each reader refuses those of a file's settings for which its format has no use.
    **dict.fromkeys([f"channel.{key}" for key in ChannelFile.model_fields], _channel),
    "channel.pool": _first_of(_channel, _one_sector),
    **_each(_always_used, "link", "tx_power_dbm noise_dbm bandwidth_hz noise_figure_db"),
    "link.max_stream_rate": _always_used,
    **_each(_one_sector, "link", "precoder cutoff streams coverage_dbm outage"),
    "link.csi_error_db": _unless(lambda use: use.simulates and not use.is_practical, SEARCH_ONLY),
    **_each(_searching, "search", "method top_k keep budget time_limit_s max_hours force"),
    **_each(_searching, "search", "count_memory_mb range_size"),
    "search.seed": _first_of(
        _searching,
        _unless(
            lambda use: use.config.search.method == "exhaustive",
            "An exhaustive search draws no tilings, so {} {has} no effect. channel.seed draws the "
            "users.",
        ),
    ),
    "search.objective": _unless(lambda use: use.only_simulates, SEARCH_ONLY),
    "search.combine": _unless(
        lambda use: len(use.config.scenarios) < 2, "There is one scenario, so {} {has} no effect."
    ),
    "search.max_side_lobe_db": _always_used,
    **_each(_always_used, "compute", "device threads"),
    "compute.backend": _unless(
        lambda use: use.only_simulates and use.config.compute.backend == "cupy",
        "The simulation has no CuPy kernel, whatever {} says. On a GPU it uses JAX.",
    ),
    "compute.precision": _searching,
    **_each(_validation, "validation", "seed stress stress_drops"),
    "validation.drops": _first_of(
        _searching,
        _unless(
            lambda use: not use.source.model and use.config.validation.drops,
            "Given channels are validated on their held-out drops, so {} {has} no effect.",
        ),
    ),
    "validation.holdout": _first_of(
        _searching,
        _unless(
            lambda use: use.source.model,
            "Nothing is held out, so {} {has} no effect: the built-in model draws fresh drops.",
        ),
    ),
    "validation.stretch": _unless(
        lambda use: use.source.model,
        "The built-in model's drops are independent, so {} {has} no effect.",
    ),
    "system.drops": _simulation,
    **_each(_simulated, "system", "link max_layers snr_gap_db"),
    "system.sites": _drawn_network,
    "system.users_per_sector": _load,
    **_each(
        _first_of(_practical, _drawn_network), "system", "user_ports sounding_age_ms speeds_kmh"
    ),
    **_each(_practical, "system", "user_power_dbm uplink_p0_dbm uplink_alpha base_noise_figure_db"),
    **_each(_practical, "system", "data_share downlink_share split_loss_db"),
    "emission.mask": _emission,
    "emission.beams": _first_of(
        _emission,
        _unless(
            lambda use: not use.config.emission.mask, "Without emission.mask, {} {has} no effect."
        ),
    ),
    "design.max_taper_db": _unless(
        lambda use: use.command != "design", "Only `cdta design` uses {}."
    ),
}


def unused_settings(
    config: Config,
    sources: Sequence[CheckedChannels],
    command: Command,
    *,
    simulates: bool = False,
    has_layouts: bool = False,
    from_memory: bool = False,
) -> dict[str, str]:
    """By name, the note of each written setting that no scenario uses.

    A shipped config serves several commands, so its own values are left out.
    """
    notes: dict[str, list[str | None]] = {}
    for scenario, source in zip(config.all_scenarios(), sources, strict=True):
        use = Use(config, scenario, source, command, simulates, has_layouts, from_memory)
        values = values_of(config, scenario)
        for name in written(config, scenario):
            note = RULES[name](use)
            is_ours = note and not from_memory and as_shipped(config, name, values[name])
            notes.setdefault(name, []).append(None if is_ours else note)
    return {name: str(own[0]) for name, own in notes.items() if all(own)}


def unused_notes(unused: dict[str, str]) -> list[str]:
    """One note for all settings that are unused for the same reason."""
    names: dict[str, list[str]] = {}
    for name, note in unused.items():
        names.setdefault(note, []).append(name)
    return [
        note.format(listed(own), has="has" if len(own) == 1 else "have")
        for note, own in names.items()
    ]


def ignored_by_simulation(config: Config, sources: Sequence[CheckedChannels]) -> set[str]:
    """All settings, written or not, that change the search's rates and not the simulation's."""
    uses = [
        Use(config, scenario, source, "run", True, False, False)
        for scenario, source in zip(config.all_scenarios(), sources, strict=True)
    ]
    return {name for name, rule in RULES.items() if all(rule(x) == SEARCH_ONLY for x in uses)}
