# The paper's 3D-UMi-O scenario. It states no noise power; this is 20 MHz at a 9 dB noise figure.
title: 3D UMi outdoor, P tiles
array: {columns: 8, rows: 12, spacing_y_wavelengths: 0.5, spacing_z_wavelengths: 0.7}
tiles: [P6]
channel:
  model: umi
  users: 16
  drops: 150
  frequency_hz: 3.5e9
  heights: floors
  los: los
link: {tx_power_dbm: 43, noise_dbm: -92, coverage_dbm: -120}
