# A panel for the upper 6 GHz band, where the WRC-23 mask limits what may be sent above the horizon.
# Shape its feed with: cdta design upper-6ghz --out runs/feed
title: Upper 6 GHz panel under the WRC-23 mask

array:
  columns: 16
  rows: 24
  spacing_y_wavelengths: 0.5
  spacing_z_wavelengths: 0.8
  electrical_downtilt_deg: auto
  scan:                         # the beams over which the expected EIRP is averaged
    azimuth_deg: [-60, 60]
    elevation_deg: [-12, 0]

tiles:
  - {shape: I6, orientations: vertical}
baseline: bars

channel:
  model: uma
  release: 19
  sites: 7
  frequency_hz: 6.8e9
  isd_m: 350
  placement: uniform
  indoor_share: 0.8
  heights: indoor_floors
  wall_loss: mixed
  high_loss_share: 0.2

link:
  tx_power_dbm: 53
  bandwidth_hz: 200e6
  noise_figure_db: 9
  precoder: rzf
  streams: greedy
  max_stream_rate: 7.4
  coverage_dbm: null

system:
  link: practical

emission:
  mask: wrc-23

validation:
  drops: 0
  stress: false
