"""The figures of Anselmi et al., "Optimal Capacity-Driven Design of Aperiodic Clustered Phased
Arrays for Multi-User MIMO Communication Systems"."""

SCENARIOS = (
    "2d-uma-outdoor",
    "2d-uma-indoor",
    "3d-uma-outdoor",
    "3d-uma-indoor",
    "3d-umi-outdoor",
    "3d-umi-indoor",
)

# Tables II and IV: minimum, maximum, mean and variance of the sum rate, then of the lowest power.
STATISTICS = {
    ("baseline", "2d-uma-outdoor"): (25.66, 212.05, 116.42, 1520, -88.98, -63.38, -75.28, 43.05),
    ("P", "2d-uma-outdoor"): (6.10, 211.53, 130.38, 1140, -75.93, -59.38, -68.27, 17.05),
    ("L", "2d-uma-outdoor"): (24.91, 215.73, 127.86, 1240, -90.86, -66.92, -78.79, 43.97),
    ("P+L", "2d-uma-outdoor"): (7.17, 199.14, 132.39, 1230, -77.81, -56.43, -65.95, 28.02),
    ("baseline", "2d-uma-indoor"): (39.38, 203.67, 133.31, 1270, -94.68, -82.23, -87.26, 11.22),
    ("P", "2d-uma-indoor"): (14.99, 204.68, 140.56, 1350, -92.92, -79.60, -86.21, 13.40),
    ("L", "2d-uma-indoor"): (42.85, 213.98, 138.55, 1170, -97.73, -81.34, -86.87, 13.16),
    ("P+L", "2d-uma-indoor"): (3.49, 216.08, 140.85, 1030, -101.61, -81.55, -88.29, 22.51),
    ("baseline", "3d-uma-indoor"): (14.58, 199.48, 121.54, 1720, -94.75, -78.19, -85.01, 13.76),
    ("P", "3d-uma-indoor"): (18.61, 199.67, 130.76, 1390, -105.62, -79.77, -88.64, 37.69),
    ("baseline", "3d-umi-indoor"): (17.35, 179.13, 107.29, 1270, -94.70, -72.78, -81.24, 28.46),
    ("P", "3d-umi-indoor"): (17.15, 188.16, 117.83, 1130, -95.67, -80.05, -85.80, 15.16),
}

# Table III: the gain in percent of each search's winner in each of SCENARIOS.
GAINS = {
    ("P", "2d-uma-outdoor"): (11.99, 3.62, -0.29, 3.97, 36.29, 1.30),
    ("P", "2d-uma-indoor"): (-2.72, 5.44, 0.04, 1.07, 26.16, 1.44),
    ("L", "2d-uma-outdoor"): (9.83, -2.47, 3.89, 4.53, 17.06, -2.74),
    ("L", "2d-uma-indoor"): (5.64, 3.93, 5.06, 2.31, 14.03, 4.44),
    ("P+L", "2d-uma-outdoor"): (14.14, -1.28, 4.01, 2.07, 26.13, 0.62),
    ("P+L", "2d-uma-indoor"): (1.11, 6.29, 1.13, 4.02, 18.14, 1.24),
    ("P", "3d-uma-indoor"): (6.91, -4.94, 7.16, 7.59, 27.92, 2.38),
    ("P", "3d-umi-indoor"): (-1.67, -3.73, -4.36, -4.01, 22.87, 9.82),
}

# Section 4: the share in percent of the tilings that beat the baseline.
ABOVE_BASELINE = {("P", "2d-uma-outdoor"): 11.83, ("P", "2d-uma-indoor"): 0.97}

# Section 4: the number of tilings with each set of tiles.
TILINGS = {"P": 85_926, "L": 3_656, "P+L": 81_986}


def own_gain(tiles: str, scenario: str) -> float:
    """The gain in percent of a search's winner in the scenario of that search."""
    return GAINS[tiles, scenario][SCENARIOS.index(scenario)]
