"""What a set of tilings is scored on."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from cdta_gpu.link.element_channels import ElementChannels
from cdta_gpu.link.precoding import Precoding

Drops = slice | np.ndarray


@dataclass(frozen=True)
class ProblemSize:
    """Known before the channels are. `drops` counts each subcarrier, and `ports` are a user's."""

    drops: int
    users: int
    ports: int
    tx_polarisations: int
    precoding: Precoding
    has_csi_error: bool = False

    @property
    def streams(self) -> int:
        return self.users * self.ports

    @property
    def least_subarrays(self) -> int:
        """Zero forcing needs a transmit port for every stream."""
        return -(-self.streams // self.tx_polarisations)

    def table_bytes(self, placements: int) -> int:
        """The channels of so many tile placements on every drop, and their estimates."""
        entries = self.drops * (placements + 1) * self.tx_polarisations * self.streams
        return 16 * entries * (1 + self.has_csi_error)


class PortChannels(NamedTuple):
    """A stack of channels H, in units where the total power and each port's noise are 1.

    Attributes:
        true: (matrix, stream, port).
        known: what the base station takes them to be; the same array where it is right.
        noise_mw: (matrix, stream), each port's noise plus interference, which is the unit of power.
        leakage: (matrix, stream), the power that errors in `known` are expected to leak to a port.
        strength: (matrix, stream), each stream's known power over all elements.
    """

    true: np.ndarray
    known: np.ndarray
    noise_mw: np.ndarray
    leakage: np.ndarray
    strength: np.ndarray

    def take(self, rows: Drops) -> "PortChannels":
        true = self.true[rows]
        known = true if self.known is self.true else self.known[rows]
        return PortChannels(true, known, *(values[rows] for values in self[2:]))


@dataclass(frozen=True, eq=False)
class Problem:
    """What stays the same from one tiling to the next.

    Attributes:
        channels: (drop, user, rx polarisation, tx polarisation, element), complex64 or complex128.
            All arithmetic on them is in float64, a block of drops at a time.
        placements: bool (placement, element), the elements that each tile placement covers.
        tiles: the length of every row of a batch of tilings.
        tx_power_dbm: total power Ψ, shared equally among the streams served.
        noise_dbm: noise power σ² at each port.
        outage: the share of the served (drop, stream) pairs that `covered_power_dbm` disregards.
        edge_rate: whether to work out `p5_user_rate`.
        interference_mw: (drop, stream), the power that other cells add to each port's noise.
        estimates: shaped as `channels`: what streams and beams are chosen on, if not those.
        leakage_mw: (drop, stream), the power that the estimates' errors are expected to leak.
        steering: (element,), a fixed complex factor in each element's feed: a downtilt, or a taper.
    """

    channels: np.ndarray
    placements: np.ndarray
    tiles: int
    tx_power_dbm: float
    noise_dbm: float
    outage: float = 0.0
    edge_rate: bool = False
    precoding: Precoding = field(default_factory=Precoding)
    interference_mw: np.ndarray | None = None
    estimates: np.ndarray | None = None
    leakage_mw: np.ndarray | None = None
    steering: np.ndarray | None = None

    @property
    def drops(self) -> int:
        return self.channels.shape[0]

    @property
    def users(self) -> int:
        return self.channels.shape[1]

    @property
    def streams(self) -> int:
        return self.channels.shape[1] * self.channels.shape[2]

    @property
    def tx_polarisations(self) -> int:
        return self.channels.shape[3]

    @property
    def tx_power_mw(self) -> float:
        return 10 ** (self.tx_power_dbm / 10)

    @property
    def beam_power_mw(self) -> float:
        """Where all streams are served."""
        return self.tx_power_mw / self.streams

    @property
    def noise_mw(self) -> float:
        return 10 ** (self.noise_dbm / 10)

    @property
    def features(self) -> frozenset[str]:
        return self.precoding.features(self.interference_mw is not None, self.estimates is not None)

    @property
    def outage_rank(self) -> int:
        """How many of the weakest (drop, stream) pairs may miss coverage, if all are served."""
        return int(self.rank_among(self.drops * self.streams))

    def rank_among(self, served: int | np.ndarray) -> np.ndarray:
        """How many of so many served (drop, stream) pairs may miss the coverage threshold."""
        return np.floor(self.outage * served + 1e-9).astype(int)

    @property
    def needs_streams(self) -> bool:
        """Whether the scores need order statistics over all streams, beyond a sum and a minimum."""
        return self.edge_rate or self.outage_rank > 0

    @property
    def size(self) -> ProblemSize:
        drops, users, ports, polarisations = self.channels.shape[:4]
        return ProblemSize(
            drops, users, ports, polarisations, self.precoding, self.estimates is not None
        )

    @property
    def table_bytes(self) -> int:
        """The size of `placement_channels` on all drops, for the estimates too."""
        return self.size.table_bytes(len(self.placements))

    @cached_property
    def feeds(self) -> np.ndarray:
        """(placement + 1, element): the unit-norm excitation of each placement.

        It is real unless there is a steering. The last row is zero. Index −1, which pads a tiling
        with fewer tiles, selects it.
        """
        feeds = self.placements / np.sqrt(self.placements.sum(axis=1, keepdims=True))
        feeds = np.vstack([feeds, np.zeros(feeds.shape[1])])
        return feeds if self.steering is None else feeds * self.steering

    @cached_property
    def source(self) -> tuple[ElementChannels, np.ndarray]:
        """The channels that this problem was cut from, and the places of its drops among them."""
        return ElementChannels(self.channels, self.estimates), np.arange(self.drops)

    @property
    def sparse_feeds(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`feeds` without zeros: where each row starts and the last ends, elements and weights."""
        rows, elements = np.nonzero(self.feeds)
        first = np.searchsorted(rows, np.arange(len(self.feeds) + 1))
        return first, np.ascontiguousarray(elements), self.feeds[rows, elements].astype(complex)

    def _derived(self, drops: Drops = slice(None), **changes: Any) -> Self:
        """Unlike `replace`, this keeps the `source`."""
        other, (whole, places) = replace(self, **changes), self.source
        vars(other)["source"] = whole, places[drops]
        return other

    def with_tiles(
        self, placements: np.ndarray, tiles: int, edge_rate: bool, steering: np.ndarray | None
    ) -> Self:
        """The same drops and link for other tilings."""
        return self._derived(
            placements=placements, tiles=tiles, edge_rate=edge_rate, steering=steering
        )

    def take(self, drops: Drops) -> Self:
        """The same problem on some of the drops."""
        names = ("channels", "interference_mw", "estimates", "leakage_mw")
        given = {name: getattr(self, name) for name in names}
        return self._derived(drops, **{k: x[drops] for k, x in given.items() if x is not None})

    def narrowed(self, tilings: np.ndarray) -> tuple[Self, np.ndarray]:
        """The problem with only the placements that these tilings use, and the tilings in it."""
        used = np.flatnonzero(np.bincount(tilings[tilings >= 0]))
        renumber = np.full(len(self.placements) + 1, -1, np.int32)
        renumber[used] = np.arange(len(used))
        return self._derived(placements=self.placements[used]), renumber[tilings]

    def port_noise_mw(self, drops: Drops = slice(None)) -> np.ndarray:
        """(drop, stream): noise plus interference."""
        if self.interference_mw is None:
            return np.full((self.drops, self.streams), self.noise_mw)[drops]
        return self.noise_mw + self.interference_mw[drops]

    @cached_property
    def strength(self) -> np.ndarray:
        """(drop, stream): the known power over all elements, against noise plus interference.

        Of several streams that zero forcing cannot separate, a greedy choice keeps the strongest.
        """
        whole, drops = self.source
        return whole.known_power[drops] / self.port_noise_mw()

    def placement_channels(self, drops: Drops = slice(None), known: bool = False) -> np.ndarray:
        """(drop, placement + 1, tx polarisation, stream): the columns of H for every placement.

        With `known` they are those of the estimates, if there are any.
        """
        channels = (self.estimates if known and self.estimates is not None else self.channels)[
            drops
        ]
        count, polarisations = len(channels), self.tx_polarisations
        by_element = channels.reshape(count, self.streams, polarisations, -1).transpose(0, 3, 2, 1)
        parts = np.ascontiguousarray(by_element, complex).reshape(count, self.feeds.shape[1], -1)
        if self.steering is None:
            parts = parts.view(float)
        return (self.feeds @ parts).view(complex).reshape(count, -1, polarisations, self.streams)

    def port_channels(self, drops: Drops, tilings: np.ndarray) -> PortChannels:
        """H on these drops, of one tiling for all or of a tiling for each.

        Both sum a tile's elements in the same order, so the exact path and the reference round
        alike, which matters where H is ill posed.
        """
        laid = (tilings >= 0) & (tilings < len(self.placements))  # not the zero row of `feeds`
        runs, elements = np.nonzero(self.placements[tilings[laid]])
        feeds, starts = (
            self.feeds[tilings[laid][runs], elements],
            np.flatnonzero(np.diff(runs, prepend=-1)),
        )

        def summed(channels: np.ndarray) -> np.ndarray:
            rows = channels.reshape(len(channels), -1, channels.shape[-1])
            ports = np.zeros((*rows.shape[:2], tilings.shape[-1]), complex)
            if tilings.ndim == 1:
                ports[..., laid] = np.add.reduceat(rows.take(elements, 2) * feeds, starts, axis=2)
            else:
                terms = rows[np.nonzero(laid)[0][runs], :, elements] * feeds[:, None]
                ports.swapaxes(1, 2)[laid] = np.add.reduceat(terms, starts, axis=0)
            return ports.reshape(len(channels), self.streams, -1)

        known = None if self.estimates is None else summed(self.estimates[drops])
        return self.in_noise_units(drops, summed(self.channels[drops]), known)

    def in_noise_units(
        self, drops: Drops, true: np.ndarray, known: np.ndarray | None = None
    ) -> PortChannels:
        """From amplitude gains (matrix, stream, port), with the drop that each belongs to."""
        noise_mw = self.port_noise_mw(drops)
        scale = np.sqrt(self.tx_power_mw / noise_mw)[..., None]
        true = true * scale
        blank = np.zeros_like(noise_mw)
        return PortChannels(
            true,
            true if known is None else known * scale,
            noise_mw,
            blank if self.leakage_mw is None else self.leakage_mw[drops] / noise_mw,
            self.strength[drops] if self.precoding.streams == "greedy" else blank,
        )
