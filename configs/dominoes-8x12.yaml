# 82,741,005,829 tilings are too many to list, so this is a local search.
title: 2D UMa outdoor, dominoes on 8 x 12, local search
array: {columns: 8, rows: 12, spacing_y_wavelengths: 0.5, spacing_z_wavelengths: 0.7}
tiles: [domino]
channel: {model: uma, users: 16, los: los}
link: {tx_power_dbm: 43, noise_dbm: -92, coverage_dbm: -120}
search: {method: local, budget: 100000}
