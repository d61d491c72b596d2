# The paper's 2D-UMa-O scenario. It states no noise power; this is 20 MHz at a 9 dB noise figure.
title: 2D UMa outdoor, P tiles
array: {columns: 8, rows: 12, spacing_y_wavelengths: 0.5, spacing_z_wavelengths: 0.7}
tiles: [P6]
channel:
  model: uma
  users: 16
  drops: 200
  frequency_hz: 3.5e9
  heights: ground
  los: los
link: {tx_power_dbm: 43, noise_dbm: -92, coverage_dbm: -120}
