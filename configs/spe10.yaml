# Osborn's SPE10 experiment, at laptop size.
# The data are not ours to ship: put spe_perm.dat, from por_perm_case2a.zip at
# https://www.spe.org/web/csp/datasets/set02.htm, beside this file. Units are feet and millidarcies.
# The field, the boundaries and the pressure are the paper's. The meshes, the gap round them, the sample
# counts and the outflow are ours.
title: Osborn's SPE10 experiment, at laptop size
seed: 1
mesh:
  box: {size: [1200, 2200, 170], cells: [6, 22, 85], cell: hexahedron}
levels:
  kind: meshes           # every level keeps all 85 layers, since no average across them keeps the channels
  finer:
    - {box: {size: [1200, 2200, 170], cells: [15, 55, 85], cell: hexahedron}}
    - {box: {size: [1200, 2200, 170], cells: [30, 110, 85], cell: hexahedron}}
    # The data's own cells need 10 GB on each rank, and one more number in `samples`.
    # - {box: {size: [1200, 2200, 170], cells: [60, 220, 85], cell: hexahedron}}
sampler: {kind: mixed_spde, smoothness: 0.5, variance: 1, correlation_length: 50}
model:
  kind: darcy
  coefficient: {file: spe_perm.dat, cells: [60, 220, 85], z: down}
  dirichlet: {xmin: 1, xmax: 0}
quantities:
  pressure: {kind: point, at: [600, 1100, 85], label: Pressure at the centre}   # the paper's quantity
  outflow: {kind: flux, boundary: xmax, per_area: true, label: Outflow per area}
estimator: {kind: mlmc, samples: [256, 64, 32]}
