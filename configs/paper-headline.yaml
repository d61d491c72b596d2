# The paper's headline search, under the link that comes nearest to its gain of 12.0 %.
# The paper mentions no cutoff. `cdta paper --precoder truncated` fits this one to the paper's
# baseline of 116.42 bit/s/Hz. For a link that real base stations run, see `network`.
title: 2D UMa outdoor, P tiles, cutoff fitted to the paper
array: {columns: 8, rows: 12, spacing_y_wavelengths: 0.5, spacing_z_wavelengths: 0.7}
tiles: [P6]
channel:
  model: uma
  users: 16
  drops: 200
  frequency_hz: 3.5e9
  heights: ground
  los: los
link: {tx_power_dbm: 43, noise_dbm: -92, coverage_dbm: -120, precoder: truncated, cutoff: 0.0224}
search: {method: guided}
