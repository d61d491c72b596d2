# The paper's 3D-UMa-I scenario. It states no noise power; this is 20 MHz at a 9 dB noise figure.
# It states no wall loss either. With the standard's, most drops miss -120 dBm, and the paper's
# levels fit best with none and a line of sight outdoors.
title: 3D UMa indoor, P tiles, no wall loss
array: {columns: 8, rows: 12, spacing_y_wavelengths: 0.5, spacing_z_wavelengths: 0.7}
tiles: [P6]
channel:
  model: uma
  users: 16
  drops: 200
  frequency_hz: 3.5e9
  heights: floors
  los: los
  indoor_share: 1
  wall_loss: none
link: {tx_power_dbm: 43, noise_dbm: -92, coverage_dbm: -120}
