# The paper's link and search, with comments. `network` has a link that real base stations run.
# Settings shown in comments are optional.
title: My array

array:
  columns: 8                    # elements along y
  rows: 12                      # elements along z
  spacing_y_wavelengths: 0.5
  spacing_z_wavelengths: 0.7
  # aperture: circle            # rectangle | circle | hexagon
  # mechanical_downtilt_deg: 6
  # element: patch.ffd          # an HFSS, CST or CSV pattern; by default the TR 38.901 element

tiles:
  - P6                          # also domino, trominoes, tetrominoes, L6, bars (I6), rectangles (2x3)
  # - {shape: L6, orientations: vertical}   # all | vertical | horizontal | rotations | fixed
  # - {cells: ["###", ".#."]}               # a drawn tile, top row first

# baseline: 2x3                 # by default vertical sub-arrays of the tiles' size

# The built-in TR 38.901 model. For your own channels, replace this whole section with
#   channel: {file: channels.npz}
channel:
  model: uma                    # uma | umi
  users: 16                     # at most one for each sub-array
  drops: 200
  frequency_hz: 3.5e9
  los: los                      # los | nlos | random
  heights: ground               # ground | floors
  # indoor_share: 0.8
  # wall_loss: low              # none | legacy | low | high

link:
  tx_power_dbm: 43
  noise_dbm: -92                # or bandwidth_hz and noise_figure_db
  coverage_dbm: -120            # the least power that every port must receive
  # outage: 0.01                # the share of ports that may miss it

search:
  method: exhaustive            # or guided, where the tilings are too many
  objective: mean_sum_rate      # or p5_user_rate, for the cell's edge
  top_k: 10

validation:
  drops: 2000                   # fresh drops on which the gain is measured again
  # holdout: 0.3                # with a channel file: the share of its drops kept for this
