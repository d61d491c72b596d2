"""A sweep's notes and labels, the same in the terminal, the page and a notebook."""

from collections.abc import Mapping, Sequence
from typing import Any

from cdta_gpu.config.points import label, spelled
from cdta_gpu.results.sweep_records import (
    SEARCH_DROPS,
    Differences,
    SweepPoint,
    is_simulated,
)

_TILING_SECTIONS = ("tiles", "subarrays", "baseline", "search", "validation", "compute")
_SITE_SECTIONS = ("channel", "scenarios", "link", "system")

_PLAIN_WORDS = {
    "subarrays": "{} sub-arrays",
    "tiles": "{}",
    "array.columns": "{} columns",
    "array.rows": "{} rows",
    "array.electrical_downtilt_deg": "tilt {}°",
    "array.mechanical_downtilt_deg": "mechanical tilt {}°",
    "search.max_side_lobe_db": "side lobes up to {} dB",
    "channel.isd_m": "{} m between sites",
    "channel.model": "{} model",
    "channel.users": "{} users",
    "system.users_per_sector": "{} users a sector",
    "system.link": "{} link",
    "link.tx_power_dbm": "{} dBm sent",
    "link.noise_dbm": "{} dBm of noise",
    "link.csi_error_db": "channel errors of {} dB",
    "link.precoder": "precoder {}",
}
_WORDS_FOR_OTHERS = {
    ("search.max_side_lobe_db", None): "no side-lobe limit",
    ("array.electrical_downtilt_deg", "auto"): "best tilt",
    ("link.csi_error_db", None): "no channel errors",
}


def site_of(point: SweepPoint) -> dict[str, Any]:
    """The varied settings that say where a panel stands: scenario, distance, load and link."""
    return {k: x for k, x in point.settings.items() if k.split(".")[0] in _SITE_SECTIONS}


def build_of(point: SweepPoint) -> dict[str, Any]:
    """The varied settings that say what is built: the panel, its sub-arrays and its limits."""
    return {k: x for k, x in point.settings.items() if k not in site_of(point)}


def beside_the_tiles(point: SweepPoint) -> dict[str, Any]:
    """The varied settings that change the panel, its channels or its link, and not its tiles."""
    return {k: x for k, x in point.settings.items() if k.split(".")[0] not in _TILING_SECTIONS}


def plain_label(settings: Mapping[str, Any]) -> str:
    """For headings: "32 sub-arrays, 200 m between sites". A rare setting keeps its own words."""

    def in_words(key: str, value: Any) -> str:
        if isinstance(value, str | None) and (key, value) in _WORDS_FOR_OTHERS:
            return _WORDS_FOR_OTHERS[key, value]
        text = spelled(_tiles(value) if key == "tiles" else value)
        return (
            _PLAIN_WORDS[key].format(text)
            if key in _PLAIN_WORDS
            else f"{setting_words(key)} {text}"
        )

    return ", ".join(in_words(key, value) for key, value in settings.items())


def setting_words(key: str) -> str:
    """A setting's name as words, with its unit: "noise figure (dB)"."""
    *words, last = key.rsplit(".", 1)[-1].split("_")
    units = {"db": "dB", "dbm": "dBm", "deg": "°", "hz": "Hz", "m": "m", "ms": "ms", "kmh": "km/h"}
    names = {"isd": "distance between sites", "bs": "mast", "tx": "transmit"}
    ending = f"({units[last]})" if words and last in units else last
    return " ".join([*(names.get(word, word) for word in words), ending])


def caveats(points: Sequence[SweepPoint], differences: Differences, networks: bool) -> list[str]:
    """What else bears on the comparison. `networks` says whether any point has several sites."""
    if is_simulated(points):
        return []  # these are about figures that the simulation replaces
    lines = []
    if any(point.source == SEARCH_DROPS for point in points):
        lines.append(
            "Without validation, rates are in-sample and flatter the layouts found. Set "
            "validation.drops=2000 for the built-in model; for given channels, sweep again in a "
            "new folder with validation.holdout=0.3."
        )
    if not all(difference.paired for difference in differences.values()):
        lines.append(
            "Points whose channel settings or validation drops differ are not paired, and are "
            "marked * where they are compared."
        )
    if networks:
        lines.append(
            "At each point the other sectors have that point's baseline. Where it changes, users "
            "stay in their places, but some change sector and all hear other interference."
        )
    digital_rates = [x for point in points if (x := point.fully_digital_mean_sum_rate) is not None]
    if digital_rates and max(digital_rates) - min(digital_rates) >= 0.05:
        lines.append(
            "Each point has its own fully digital array, on its own channels and link. Their rates "
            f"run from {min(digital_rates):.1f} to {max(digital_rates):.1f} bit/s/Hz."
        )
    return lines


def short_label(settings: Mapping[str, Any]) -> str:
    """With tiles named as in speech: `vertical P6 + L6`."""
    return label({key: _tiles(x) if key == "tiles" else x for key, x in settings.items()})


def _tiles(tiles: Any) -> Any:
    turned: dict[str, list[str]] = {}
    for tile in tiles if isinstance(tiles, list) else [tiles]:
        tile = tile if isinstance(tile, dict) else {"shape": tile}
        if not tile.get("shape"):
            return tiles
        turned.setdefault(tile.get("orientations") or "", []).append(tile["shape"])
    return "; ".join(f"{how} {'+'.join(names)}".strip() for how, names in turned.items())
