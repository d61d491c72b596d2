# What does each dB of side lobe cost? The panel, tiles, link and channels are those of the config
# `network`. Run it with: cdta sweep side-lobes --out runs/side-lobes
title: Rate against side lobe in an urban network

array:
  columns: 8
  rows: 12
  electrical_downtilt_deg: auto
  downtilt_range_deg: [8, 12]   # around the best tilt for the network, so that the search runs there
  scan:
    azimuth_deg: [-45, 45]
    elevation_deg: [-15, 0]     # from a 25 m mast: users from about 90 m out to the horizon

tiles:
  - {shape: P6, orientations: vertical}
  - {shape: L6, orientations: vertical}
  - {shape: I6, orientations: vertical}
  - {shape: 2x3, orientations: vertical}

sweep:
  search.max_side_lobe_db: [null, 2, 0, -2, -4]

channel:
  model: uma
  release: 19
  sites: 19
  users: 16
  drops: 2000
  placement: uniform
  indoor_share: 0.8
  heights: indoor_floors
  wall_loss: legacy

link:
  tx_power_dbm: 43
  noise_dbm: -92
  precoder: rzf
  streams: greedy
  max_stream_rate: 7.4
  coverage_dbm: -92
  outage: 0.01

search:
  method: guided
  top_k: 3

validation:
  drops: 2000
  stress: false
