"""States a run's levels, and warns of those that no real cell has."""

from dataclasses import dataclass

import numpy as np

from cdta_gpu.channel.files.checks import NORMALISED_GAIN_DB, NORMALISED_NOTE, user_gains
from cdta_gpu.support.notes import warning

# Ours. In TR 38.901's urban macro cell at 30 GHz, with 80 % of users behind high-loss walls, the
# median gain is −157 dB, which makes an SNR of −22 dB. Its micro cell at 3.5 GHz reaches 58 dB.
_LOWEST_GAIN_DB = -165.0
_PLAUSIBLE_SNR_DB = (-30.0, 75.0)
_USUAL_NOISE_DBM = (-150.0, -50.0)
_USUAL_POWER_DBM = (0.0, 70.0)


@dataclass(frozen=True)
class Levels:
    """Medians over the users that have a channel, and over the streams that receive any power.

    Attributes:
        path_gain_db: from one element to one port, the antennas' gains included.
        snr_db: a stream's desired power over the noise, or None if no stream has any.
    """

    path_gain_db: float
    snr_db: float | None
    statement: str


def measure_levels(
    channels: np.ndarray, power_mw: np.ndarray, noise_dbm: float, whose: str = "baseline"
) -> Levels:
    """The levels of one scenario.

    Args:
        channels: canonical, in either precision.
        power_mw: the desired power of each stream under one layout; infinite where not served.
        whose: that layout, such as "winner" in a run without a baseline.
    """
    gain_db, power_dbm = _median_gain_db(channels), _median_db(power_mw)
    snr_db = None if power_dbm is None else power_dbm - noise_dbm
    statement = f"The median path gain is {gain_db:.1f} dB" + (
        "." if snr_db is None else f", and the {whose}'s median SNR is {snr_db:.1f} dB."
    )
    return Levels(gain_db, snr_db, statement)


def level_warnings(
    channels: np.ndarray,
    *,
    tx_power_dbm: float,
    noise_dbm: float,
    from_file: bool,
    pattern_file: bool,
) -> list[str]:
    """They depend on no layout: the SNR is that of the whole power from one element.

    Args:
        from_file: whether the user brought the channels.
        pattern_file: whether the element comes from pattern files.
    """
    gain_db, pattern_file = _median_gain_db(channels), pattern_file and not from_file
    warnings = []
    if from_file and gain_db > NORMALISED_GAIN_DB:
        warnings.append(NORMALISED_NOTE)
    elif (from_file or pattern_file) and not _LOWEST_GAIN_DB <= gain_db <= NORMALISED_GAIN_DB:
        text = (
            f"A median path gain of {gain_db:.0f} dB is implausible: real cells have about -70 to "
            f"-160 dB. {_channel_cause(from_file, pattern_file)}"
        )
        warnings.append(warning(text))
    snr_db = tx_power_dbm + gain_db - noise_dbm
    if not _PLAUSIBLE_SNR_DB[0] <= snr_db <= _PLAUSIBLE_SNR_DB[1]:
        cause = _link_cause(tx_power_dbm, noise_dbm) or (
            "It follows from the path gain."
            if warnings
            else _channel_cause(from_file, pattern_file)
        )
        text = (
            f"A median SNR of {snr_db:.0f} dB before beamforming is implausible, so the rates and "
            f"the gain say little about a real cell. {cause}"
        )
        warnings.append(warning(text))
    return warnings


def _median_gain_db(channels: np.ndarray) -> float:
    gain_db = _median_db(user_gains(channels))
    return -np.inf if gain_db is None else gain_db


def _median_db(values: np.ndarray) -> float | None:
    known = values[(values > 0) & np.isfinite(values)]
    return float(10 * np.log10(np.median(known))) if known.size else None


def _link_cause(tx_power_dbm: float, noise_dbm: float) -> str | None:
    if _USUAL_NOISE_DBM[0] <= -noise_dbm <= _USUAL_NOISE_DBM[1]:
        return f"The noise may have lost its sign: set link.noise_dbm={-noise_dbm:g}."
    if not _USUAL_NOISE_DBM[0] <= noise_dbm <= _USUAL_NOISE_DBM[1]:
        return (
            f"The noise is {noise_dbm:g} dBm. It is the power over the whole band, in dBm and not "
            "per hertz or in watts; 20 MHz with a 9 dB noise figure give -92 dBm."
        )
    if not _USUAL_POWER_DBM[0] <= tx_power_dbm <= _USUAL_POWER_DBM[1]:
        return f"link.tx_power_dbm is {tx_power_dbm:g}. It is in dBm: 20 W are 43."
    return None


def _channel_cause(from_file: bool, pattern_file: bool) -> str:
    if from_file:
        return (
            "The channels must be amplitudes, not powers, with the path loss in them once and no "
            "division by the number of subcarriers. channel.gain_offset_db corrects a known factor."
        )
    if pattern_file:
        return (
            "Check the pattern's peak gain and the axis that faces the cell, which the notes give. "
            "array.element.incident_power_w or array.element.peak_gain_dbi corrects its level."
        )
    return "Check link.tx_power_dbm, the noise, and the cell's size, carrier and wall loss."
