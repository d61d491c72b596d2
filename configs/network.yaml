# The paper's array under a link that real base stations run, among interfering sites.
# Run it with: cdta run THIS_FILE --out runs/first
# Settings shown in comments are optional.
title: Urban network with the ideal link, tiles of six elements

array:
  columns: 8                    # elements along y
  rows: 12                      # elements along z
  spacing_y_wavelengths: 0.5
  spacing_z_wavelengths: 0.7
  electrical_downtilt_deg: auto # each layout gets its best; or give degrees
  # scan:                       # the beams whose side lobes count; these suit a tilt of 5 to 10°
  #   azimuth_deg: [-45, 45]
  #   elevation_deg: [-10, -5]  # below the horizon is negative
  #   lobe_elevation_deg: [0, 90]   # to count only the lobes above the horizon
  # aperture: circle            # rectangle | circle | hexagon
  # mechanical_downtilt_deg: 6
  # element: patch.ffd          # a solver's pattern file; by default the TR 38.901 element

tiles:                          # also bars, domino, tetrominoes, pentominoes, hexominoes, …
  - {shape: P6, orientations: vertical}     # all | vertical | horizontal | rotations | fixed
  - {shape: L6, orientations: vertical}
  - {shape: I6, orientations: vertical}     # a bar
  - {shape: 2x3, orientations: vertical}    # a rectangle
  # - {cells: ["###", ".#."]}               # a drawn tile, top row first

# subarrays: 16                 # how many, for tiles of mixed sizes
# baseline: 2x3                 # by default vertical sub-arrays of the tiles' size

# The built-in TR 38.901 model. For your own channels, replace this whole section with
#   channel: {file: channels.npz}
channel:
  model: uma                    # uma | umi
  release: 19                   # 16 | 19
  sites: 19                     # 1 | 7 | 19, with three sectors each
  users: 16                     # at most one for each sub-array
  drops: 2000
  frequency_hz: 3.5e9
  placement: uniform
  los: random                   # random | los | nlos
  indoor_share: 0.8
  heights: indoor_floors        # indoor users on floors, outdoor users on the ground
  wall_loss: legacy             # what the standard recommends below 6 GHz; or low | high | mixed

link:
  tx_power_dbm: 43
  noise_dbm: -92                # or bandwidth_hz and noise_figure_db
  precoder: rzf                 # zf | rzf | truncated
  streams: greedy               # or all
  max_stream_rate: 7.4          # 256-QAM
  # csi_error_db: -25
  # Some indoor users are out of any panel's reach, so coverage is judged on the streams served.
  coverage_dbm: -92             # the least power for each of them: here that of the noise
  outage: 0.01                  # the share that may miss it

search:
  method: auto                  # exhaustive if that takes under about a minute, else guided
  top_k: 5
  # max_side_lobe_db: -6        # the most rate with no side lobe above this, against the main lobe

validation:
  drops: 2000                   # fresh drops on which the gain is measured again
  # holdout: 0.3                # with a channel file: the share of its drops kept for this
  # stress: false               # skips the table of other links
