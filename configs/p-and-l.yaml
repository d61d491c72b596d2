# All 17,981,268 tilings by P and L tiles. The paper tried the 81,986 with upright tiles only.
title: 2D UMa outdoor, P and L tiles in all orientations
array: {columns: 8, rows: 12, spacing_y_wavelengths: 0.5, spacing_z_wavelengths: 0.7}
tiles: [P6, L6]
channel: {model: uma, users: 16, los: los}
link: {tx_power_dbm: 43, noise_dbm: -92, coverage_dbm: -120}
