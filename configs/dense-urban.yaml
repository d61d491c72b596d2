# ITU-R M.2412's Dense Urban eMBB, configuration A, by which the practical link can be compared
# with 3GPP's figures. Run it with: cdta simulate dense-urban
title: ITU Dense Urban A, bars of four elements

array:
  columns: 8
  rows: 8
  spacing_y_wavelengths: 0.5
  spacing_z_wavelengths: 0.8
  electrical_downtilt_deg: 12

tiles:
  - {shape: I4, orientations: vertical}

channel:
  model: uma
  release: 16                   # 3GPP's figures predate Release 19
  sites: 7
  isd_m: 200
  min_distance_m: 10
  frequency_hz: 4e9
  placement: uniform
  indoor_share: 0.8
  heights: indoor_floors
  wall_loss: legacy

link:
  tx_power_dbm: 44
  bandwidth_hz: 20e6
  noise_figure_db: 7
  precoder: rzf
  streams: greedy
  max_stream_rate: 7.4
  coverage_dbm: null

system:
  link: practical
