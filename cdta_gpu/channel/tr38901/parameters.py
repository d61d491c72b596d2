"""The fast-fading tables of TR 38.901 v16.1 and v19.2 for UMa and UMi street canyon.

The large-scale parameters carry the standard's names: shadow fading SF and Ricean factor K, in dB;
delay spread DS, in log10 of seconds; and the azimuth and zenith spreads of departure and arrival
ASD, ASA, ZSD and ZSA, in log10 of degrees.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

State = Literal["los", "nlos", "o2i"]

LARGE_SCALE = ("SF", "K", "DS", "ASD", "ASA", "ZSD", "ZSA")
"""In the order that section 7.5, step 4, prescribes for the Cholesky factor."""


class Normal(NamedTuple):
    """A normal distribution whose mean and deviation are linear in the model's `frequency_term`."""

    mean: float
    std: float
    mean_slope: float = 0.0
    std_slope: float = 0.0


@dataclass(frozen=True)
class Column:
    """One column of Table 7.5-6, part 1. Pairs missing from `correlations` are uncorrelated."""

    laws: Mapping[str, Normal]
    correlations: Mapping[str, float]
    correlation_distances_m: Mapping[str, float]
    delay_scaling: float
    xpr_db: Normal
    clusters: int
    cluster_asd_deg: float
    cluster_asa_deg: float
    cluster_zsa_deg: float
    cluster_shadowing_db: float

    @cached_property
    def mixing(self) -> np.ndarray:
        """The Cholesky factor of the cross-correlations, in the order of `LARGE_SCALE`."""
        matrix = np.eye(len(LARGE_SCALE))
        for pair, value in self.correlations.items():
            first, second = map(LARGE_SCALE.index, pair.split())
            matrix[first, second] = matrix[second, first] = value
        return np.linalg.cholesky(matrix)


# fmt: off
_UMA_LOS = Column(
    laws={
        "SF": Normal(0, 4),  # Table 7.4.1-1
        "K": Normal(9, 3.5),
        "DS": Normal(-6.955, 0.66, -0.0963),
        "ASD": Normal(1.06, 0.28, 0.1114),
        "ASA": Normal(1.81, 0.20),
        "ZSA": Normal(0.95, 0.16),
    },
    correlations={
        "ASD DS": 0.4, "ASA DS": 0.8, "ASA SF": -0.5, "ASD SF": -0.5, "DS SF": -0.4,
        "ASA K": -0.2, "DS K": -0.4,
        "ZSA SF": -0.8, "ZSD DS": -0.2, "ZSD ASD": 0.5, "ZSD ASA": -0.3, "ZSA ASA": 0.4,
    },
    correlation_distances_m={
        "DS": 30, "ASD": 18, "ASA": 15, "SF": 37, "K": 12, "ZSA": 15, "ZSD": 15,
    },
    delay_scaling=2.5, xpr_db=Normal(8, 4),
    clusters=12, cluster_asd_deg=5, cluster_asa_deg=11, cluster_zsa_deg=7, cluster_shadowing_db=3,
)

_UMA_NLOS = Column(
    laws={
        "SF": Normal(0, 6),  # Table 7.4.1-1
        "DS": Normal(-6.28, 0.39, -0.204),
        "ASD": Normal(1.5, 0.28, -0.1144),
        "ASA": Normal(2.08, 0.11, -0.27),
        "ZSA": Normal(1.512, 0.16, -0.3236),
    },
    correlations={
        "ASD DS": 0.4, "ASA DS": 0.6, "ASD SF": -0.6, "DS SF": -0.4, "ASD ASA": 0.4,
        "ZSA SF": -0.4, "ZSD DS": -0.5, "ZSD ASD": 0.5, "ZSA ASD": -0.1,
    },
    correlation_distances_m={"DS": 40, "ASD": 50, "ASA": 50, "SF": 50, "ZSA": 50, "ZSD": 50},
    delay_scaling=2.3, xpr_db=Normal(7, 3),
    clusters=20, cluster_asd_deg=2, cluster_asa_deg=15, cluster_zsa_deg=7, cluster_shadowing_db=3,
)

_UMI_LOS = Column(
    laws={
        "SF": Normal(0, 4),  # Table 7.4.1-1
        "K": Normal(9, 5),
        "DS": Normal(-7.14, 0.38, -0.24),
        "ASD": Normal(1.21, 0.41, -0.05),
        "ASA": Normal(1.73, 0.28, -0.08, 0.014),
        "ZSA": Normal(0.73, 0.34, -0.1, -0.04),
    },
    correlations={
        "ASD DS": 0.5, "ASA DS": 0.8, "ASA SF": -0.4, "ASD SF": -0.5, "DS SF": -0.4,
        "ASD ASA": 0.4, "ASD K": -0.2, "ASA K": -0.3, "DS K": -0.7, "SF K": 0.5,
        "ZSA DS": 0.2, "ZSD ASD": 0.5, "ZSA ASD": 0.3,
    },
    correlation_distances_m={"DS": 7, "ASD": 8, "ASA": 8, "SF": 10, "K": 15, "ZSA": 12, "ZSD": 12},
    delay_scaling=3, xpr_db=Normal(9, 3),
    clusters=12, cluster_asd_deg=3, cluster_asa_deg=17, cluster_zsa_deg=7, cluster_shadowing_db=3,
)

_UMI_NLOS = Column(
    laws={
        "SF": Normal(0, 7.82),  # Table 7.4.1-1
        "DS": Normal(-6.83, 0.28, -0.24, 0.16),
        "ASD": Normal(1.53, 0.33, -0.23, 0.11),
        "ASA": Normal(1.81, 0.30, -0.08, 0.05),
        "ZSA": Normal(0.92, 0.41, -0.04, -0.07),
    },
    correlations={
        "ASA DS": 0.4, "ASA SF": -0.4, "DS SF": -0.7,
        "ZSD DS": -0.5, "ZSD ASD": 0.5, "ZSA ASD": 0.5, "ZSA ASA": 0.2,
    },
    correlation_distances_m={"DS": 10, "ASD": 10, "ASA": 9, "SF": 13, "ZSA": 10, "ZSD": 10},
    delay_scaling=2.1, xpr_db=Normal(8, 3),
    clusters=19, cluster_asd_deg=10, cluster_asa_deg=22, cluster_zsa_deg=7, cluster_shadowing_db=3,
)

_O2I = Column(
    laws={
        "SF": Normal(0, 7),
        "DS": Normal(-6.62, 0.32),
        "ASD": Normal(1.25, 0.42),
        "ASA": Normal(1.76, 0.16),
        "ZSA": Normal(1.01, 0.43),
    },
    correlations={
        "ASD DS": 0.4, "ASA DS": 0.4, "ASD SF": 0.2, "DS SF": -0.5,
        "ZSD DS": -0.6, "ZSA DS": -0.2, "ZSD ASD": -0.2, "ZSA ASA": 0.5, "ZSD ZSA": 0.5,
    },
    correlation_distances_m={"DS": 10, "ASD": 11, "ASA": 17, "SF": 7, "ZSA": 25, "ZSD": 25},
    delay_scaling=2.2, xpr_db=Normal(9, 5),
    clusters=12, cluster_asd_deg=5, cluster_asa_deg=8, cluster_zsa_deg=3, cluster_shadowing_db=4,
)


def _revised(column: Column, cluster_asd_deg: float | None = None, **laws: Normal) -> Column:
    cluster_asd_deg = cluster_asd_deg or column.cluster_asd_deg
    return replace(column, laws={**column.laws, **laws}, cluster_asd_deg=cluster_asd_deg)


# Release 19 refits the spreads to measurements that include 7 to 24 GHz.
_UMA_LOS_19 = _revised(
    _UMA_LOS, cluster_asd_deg=3.58,
    DS=Normal(-7.067, 0.57, -0.0794, 0.026),
    ASD=Normal(0.92, 0.31),
    ASA=Normal(1.76, 0.19),
    ZSA=Normal(0.96, 0.15),
)

_UMA_NLOS_19 = _revised(
    _UMA_NLOS, cluster_asd_deg=1.8,
    DS=Normal(-6.47, 0.39, -0.134),
    ASD=Normal(1.09, 0.44),
    ASA=Normal(2.04, 0.17, -0.25, -0.03),
    ZSA=Normal(1.445, 0.17, -0.2856),
)

_UMA_O2I_19 = _revised(_O2I, cluster_asd_deg=1.8, ASD=Normal(0.58, 0.7))

_UMI_LOS_19 = _revised(
    _UMI_LOS,
    DS=Normal(-7.28, 0.39, -0.18),
    ASD=Normal(1.21, 0.29, -0.05, 0.08),
    ASA=Normal(1.66, 0.26, -0.07, 0.021),
    ZSA=Normal(0.81, 0.29, -0.11, -0.03),
)

_UMI_NLOS_19 = _revised(
    _UMI_NLOS,
    DS=Normal(-6.87, 0.22, -0.22, 0.19),
    ASD=Normal(1.54, 0.33, -0.24, 0.10),
    ASA=Normal(1.76, 0.27, -0.07, 0.05),
    ZSA=Normal(0.92, 0.35, -0.03, -0.05),
)
# fmt: on

COLUMNS: Mapping[tuple[str, int], Mapping[State, Column]] = {
    ("uma", 16): {"los": _UMA_LOS, "nlos": _UMA_NLOS, "o2i": _O2I},
    ("umi", 16): {"los": _UMI_LOS, "nlos": _UMI_NLOS, "o2i": _O2I},
    ("uma", 19): {"los": _UMA_LOS_19, "nlos": _UMA_NLOS_19, "o2i": _UMA_O2I_19},
    ("umi", 19): {"los": _UMI_LOS_19, "nlos": _UMI_NLOS_19, "o2i": _O2I},
}
"""Table 7.5-6, part 1, by model and release, then by state."""

AZIMUTH_SCALING = {12: 1.146, 19: 1.273, 20: 1.289}
"""Table 7.5-2: C_φ by number of clusters."""

ZENITH_SCALING = {12: 1.104, 19: 1.184, 20: 1.178}
"""Table 7.5-4: C_θ by number of clusters."""

RAY_OFFSETS = np.outer(
    [0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551], [1, -1]
).ravel()
"""Table 7.5-3: the 20 rays' offsets within a cluster of unit spread."""

SUB_CLUSTERS = ((0, 1, 2, 3, 4, 5, 6, 7, 18, 19), (8, 9, 10, 11, 16, 17), (12, 13, 14, 15))
"""Table 7.5-5: how the rays of the two strongest clusters are grouped, counted from 0."""


def frequency_term(model: str, frequency_hz: float) -> float:
    """The variable of Table 7.5-6, with fc in GHz raised to the floor that its notes set."""
    ghz = frequency_hz / 1e9
    return float(np.log10(max(ghz, 6)) if model == "uma" else np.log10(1 + max(ghz, 2)))


class ZenithLaw(NamedTuple):
    """Mean and deviation of log10(ZSD / 1°), and the offset of the clusters from the direct ray."""

    mean: np.ndarray
    std: np.ndarray
    offset_deg: np.ndarray


def zenith_law(
    model: str,
    frequency_hz: float,
    bs_height_m: float,
    distance_2d_m: np.ndarray,
    height_m: np.ndarray,
    los: np.ndarray,
) -> ZenithLaw:
    """Table 7.5-7 (UMa) and Table 7.5-8 (UMi). Indoor users take their outdoor path's column."""
    km = distance_2d_m / 1000
    if model == "uma":
        raised_m = height_m - 1.5
        mean = np.maximum(-0.5, -2.1 * km - 0.01 * raised_m + np.where(los, 0.75, 0.9))
        std = np.where(los, 0.40, 0.49)
        term = frequency_term(model, frequency_hz)
        a, c, e = 0.208 * term - 0.782, -0.13 * term + 2.03, 7.66 * term - 5.96
        offset_deg = e - 10 ** (a * np.log10(np.maximum(25, distance_2d_m)) + c - 0.07 * raised_m)
    else:
        above_m = height_m - bs_height_m
        mean = np.where(
            los,
            np.maximum(-0.21, -14.8 * km + 0.01 * np.abs(above_m) + 0.83),
            np.maximum(-0.5, -3.1 * km + 0.01 * np.maximum(above_m, 0) + 0.2),
        )
        std = np.full_like(mean, 0.35)
        offset_deg = -(10 ** (-1.5 * np.log10(np.maximum(10, distance_2d_m)) + 3.3))
    return ZenithLaw(mean, std, np.where(los, 0.0, offset_deg))
