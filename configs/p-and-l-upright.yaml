# The paper's P+L search.
title: 2D UMa outdoor, upright P and L tiles
array: {columns: 8, rows: 12, spacing_y_wavelengths: 0.5, spacing_z_wavelengths: 0.7}
tiles:
  - {shape: P6, orientations: vertical}
  - {shape: L6, orientations: vertical}
channel: {model: uma, users: 16, los: los}
link: {tx_power_dbm: 43, noise_dbm: -92, coverage_dbm: -120}
