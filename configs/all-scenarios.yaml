# One tiling for all six of the paper's scenarios, by its gain in the worst of them.
title: Six scenarios, P tiles, best worst-case gain
array: {columns: 8, rows: 12, spacing_y_wavelengths: 0.5, spacing_z_wavelengths: 0.7}
tiles: [P6]
scenarios:
  - 2d-uma-outdoor
  - 2d-uma-indoor
  - 3d-uma-outdoor
  - 3d-uma-indoor
  - 3d-umi-outdoor
  - 3d-umi-indoor
search: {combine: worst}
