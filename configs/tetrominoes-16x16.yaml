# These tilings are too many even to count, so this is a local search.
title: 2D UMa outdoor, tetrominoes on 16 x 16, local search
array: {columns: 16, rows: 16, spacing_y_wavelengths: 0.5, spacing_z_wavelengths: 0.7}
tiles: [tetrominoes]
channel: {model: uma, users: 16, los: los}
link: {tx_power_dbm: 43, noise_dbm: -92, coverage_dbm: -120}
search: {method: local, budget: 100000}
