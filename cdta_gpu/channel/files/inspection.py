"""What a user should look at before trusting a set of channels."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cdta_gpu.channel.channel_set import ChannelSet
from cdta_gpu.channel.files import checks, reach
from cdta_gpu.channel.files.array_check import neighbour_correlations
from cdta_gpu.channel.files.chunks import blocks
from cdta_gpu.support.notes import labelled
from cdta_gpu.support.vectors import unit_rows

PERCENTILES = (0, 5, 50, 95, 100)

_RANK_TOLERANCE = 1e-9  # the same as the precoder's
_DUPLICATE_TOLERANCE = 1e-10  # of 1 − |correlation|, above the rounding of single precision
_MOST_EXAMPLES = 5


@dataclass(frozen=True)
class ChannelInspection:
    """Plain values only, so that `dataclasses.asdict` gives strict JSON.

    Attributes:
        origin: how the file was interpreted, one fact a line.
        gain_db: percentiles ("p5", …) of the mean element gain of the users that have a channel.
        vertical_correlation: the median magnitude of a port's correlation between vertical
            neighbours, from 0 to 1; None for a single row. `horizontal_correlation` likewise.
        condition_number: percentiles over the drops of full rank, for the channel from all
            elements with each port's row scaled to unit norm; None if there is no such drop.
        rank_deficient_drops: drops in which zero forcing cannot separate all ports, however the
            array is tiled.
        zero_users: users without a channel on any subcarrier, over all drops.
        duplicate_users: users whose channel is a multiple of an earlier one's in the same drop.
        zero_user_examples: the first few as (drop, user), counted from 0.
        duplicate_user_examples: the first few as (drop, user, earlier user).
        interference_dbm: percentiles over the ports that have any; None if none has.
        electrical_downtilt_deg: the tilt that the channels include; None if it is not known.
    """

    origin: tuple[str, ...]
    drops: int
    subcarriers: int
    users: int
    rx_polarisations: int
    tx_polarisations: int
    rows: int
    columns: int
    has_positions: bool
    gain_db: dict[str, float]
    looks_normalised: bool
    vertical_correlation: float | None
    horizontal_correlation: float | None
    condition_number: dict[str, float] | None
    rank_deficient_drops: int
    zero_users: int
    duplicate_users: int
    zero_user_examples: tuple[tuple[int, ...], ...]
    duplicate_user_examples: tuple[tuple[int, ...], ...]
    interference_dbm: dict[str, float] | None
    electrical_downtilt_deg: float | None
    notes: tuple[str, ...]

    def describe(self) -> str:
        """Plain text for the terminal."""
        zeros = [f"drop {drop} user {user}" for drop, user in self.zero_user_examples]
        twins = [f"drop {d} users {b} and {a}" for d, a, b in self.duplicate_user_examples]
        correlation = ", ".join(
            f"{value:.2f} {name}"
            for name, value in (
                ("vertical", self.vertical_correlation),
                ("horizontal", self.horizontal_correlation),
            )
            if value is not None
        )
        tilt_deg = self.electrical_downtilt_deg
        facts = [
            *(line.partition(": ")[::2] for line in self.origin),
            ("Drops", f"{self.drops:,}"),
            ("Subcarriers", f"{self.subcarriers:,}"),
            ("Users", f"{self.users} a drop, {'with' if self.has_positions else 'no'} positions"),
            ("Array", f"{self.columns} columns × {self.rows} rows"),
            ("Polarisations", f"{self.tx_polarisations} tx, {self.rx_polarisations} rx"),
            ("Electrical downtilt", "not known" if tilt_deg is None else f"{tilt_deg:g}° included"),
            ("Gain (dB)", _spread(self.gain_db, ".1f")),
            ("Interference (dBm)", _spread(self.interference_dbm, ".1f")),
            ("Neighbour correlation", correlation or "no neighbours"),
            ("Condition number", _spread(self.condition_number, ".3g")),
            ("Rank-deficient drops", f"{self.rank_deficient_drops:,}"),
        ]
        if not reach.is_counted(self.origin):  # which includes them
            facts.append(("Users with no channel", _counted(self.zero_users, zeros)))
        facts.append(("Duplicate users", _counted(self.duplicate_users, twins)))
        width = max(len(name) for name, _ in facts)
        lines = [f"{name:<{width}}  {value}".rstrip() for name, value in facts]
        return "\n".join([*lines, *map(labelled, self.notes)])


def inspect_channels(channel_set: ChannelSet) -> ChannelInspection:
    """Statistics over all drops and subcarriers."""
    rows, columns = (1, 1, *np.shape(channel_set.channels))[-2:]
    checked = checks.usable_channel_set(channel_set, columns, rows)
    channels, subcarriers = checked.channels, int(checked.subcarriers)
    entries, users, ports, polarisations = channels.shape[:4]

    def over_drops(statistic: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        parts = blocks([entries], channels[0].size)
        values = np.concatenate([statistic(channels[part].astype(complex)) for part in parts])
        return values.reshape(-1, subcarriers, *values.shape[1:])

    gains = checks.user_gains(channels).reshape(-1, subcarriers, users).mean(axis=1)
    conditions = over_drops(_condition_numbers)
    twins = over_drops(_earlier_twins).min(axis=1)
    zeros = np.argwhere(gains == 0).tolist()
    duplicates = [(d, u, int(twins[d, u])) for d, u in np.argwhere(twins >= 0).tolist()]
    levels = np.empty(0) if checked.interference_dbm is None else checked.interference_dbm
    tilt_deg = checked.electrical_downtilt_deg
    return ChannelInspection(
        origin=checked.origin,
        drops=entries // subcarriers,
        subcarriers=subcarriers,
        users=users,
        rx_polarisations=ports,
        tx_polarisations=polarisations,
        rows=rows,
        columns=columns,
        has_positions=checked.positions is not None,
        gain_db=_percentiles(10 * np.log10(gains[gains > 0])) or {},
        looks_normalised=checks.looks_normalised(gains),
        vertical_correlation=_median(
            over_drops(lambda x: neighbour_correlations(x.swapaxes(4, 5)))
        ),
        horizontal_correlation=_median(over_drops(neighbour_correlations)),
        condition_number=_percentiles(conditions[np.isfinite(conditions)]),
        rank_deficient_drops=int(np.isinf(conditions).any(axis=1).sum()),
        zero_users=len(zeros),
        duplicate_users=len(duplicates),
        zero_user_examples=tuple(map(tuple, zeros[:_MOST_EXAMPLES])),
        duplicate_user_examples=tuple(duplicates[:_MOST_EXAMPLES]),
        interference_dbm=_percentiles(levels[np.isfinite(levels)]),
        electrical_downtilt_deg=None if tilt_deg is None else float(tilt_deg),
        notes=checked.notes,
    )


def _condition_numbers(channels: np.ndarray) -> np.ndarray:
    """Each drop's condition number; infinite where the rank is below the number of ports."""
    drops, users, ports = channels.shape[:3]
    matrices = unit_rows(channels.reshape(drops, users * ports, -1))[0]
    singular = np.linalg.svd(matrices, compute_uv=False)
    largest, smallest = singular[:, 0], singular[:, -1]
    full = (smallest > _RANK_TOLERANCE * largest) & (singular.shape[1] == users * ports)
    return np.divide(largest, smallest, out=np.full(drops, np.inf), where=full)


def _earlier_twins(channels: np.ndarray) -> np.ndarray:
    """For each (drop, user), the first earlier user with the same channel up to a factor, or −1."""
    vectors = unit_rows(channels.reshape(*channels.shape[:2], -1))[0]
    alike = np.tril(np.abs(vectors @ vectors.conj().mT) > 1 - _DUPLICATE_TOLERANCE, -1)
    return np.where(alike.any(axis=2), alike.argmax(axis=2), -1)


def _median(values: np.ndarray) -> float | None:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if known.size else None


def _percentiles(values: np.ndarray) -> dict[str, float] | None:
    if not values.size:
        return None
    found = np.percentile(values, PERCENTILES).tolist()
    return {f"p{share}": value for share, value in zip(PERCENTILES, found, strict=True)}


def _spread(percentiles: dict[str, float] | None, style: str) -> str:
    if not percentiles:
        return "none"
    names = ("lowest", "5 %", "median", "95 %", "highest")
    values = percentiles.values()
    return ", ".join(f"{name}: {value:{style}}" for name, value in zip(names, values, strict=True))


def _counted(count: int, examples: list[str]) -> str:
    more = ", …" if count > len(examples) else ""
    return f"{count:,}" + (f" ({', '.join(examples)}{more})" if examples else "")
