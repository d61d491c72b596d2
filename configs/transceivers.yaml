# How many transceivers does the paper's panel need, and which tiles? The link and the channels are
# those of the config `network`. Run it with: cdta sweep transceivers --out runs/transceivers
title: Tiles and transceivers in an urban network

array:
  columns: 8
  rows: 12
  electrical_downtilt_deg: auto

tiles: bars
subarrays: 16

sweep:
  # Upright bars of any lengths at every count.
  - tiles: [bars]
    subarrays: [12, 16, 20, 24, 28, 32]
  # Irregular tiles at the counts that their size gives.
  - tiles:
      - - {shape: P6, orientations: vertical}
        - {shape: L6, orientations: vertical}
        - {shape: I6, orientations: vertical}
        - {shape: 2x3, orientations: vertical}
    subarrays: [16]
  - tiles: [tetrominoes]
    subarrays: [24]
  - tiles: [trominoes]
    subarrays: [32]

channel:
  model: uma
  release: 19
  sites: 19
  users: 12                     # each stream needs a port, so 16 users would rule out 12 sub-arrays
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
  budget: 150
  top_k: 3

validation:
  drops: 2000
  stress: false
