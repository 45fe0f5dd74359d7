# Osborn's SPE10 experiment, at the paper's size.
# The data are not ours to ship: put spe_perm.dat, from por_perm_case2a.zip at
# https://www.spe.org/web/csp/datasets/set02.htm, beside this file. Units are feet and millidarcies.
# The first mesh is ours, chosen to give the paper's 140 million unknowns on its fourth level. So is the gap
# round it: the paper samples the field in a box of 1600 × 2420 × 240.
title: Osborn's SPE10 experiment, at the paper's size
seed: 1
mesh:
  box: {size: [1200, 2200, 170], cells: [30, 55, 43], cell: hexahedron}
levels: {kind: refine, count: 4}
sampler: {kind: mixed_spde, smoothness: 0.5, variance: 1, correlation_length: 50}
model:
  kind: darcy
  coefficient: {file: spe_perm.dat, cells: [60, 220, 85], z: down}
  dirichlet: {xmin: 1, xmax: 0}
quantities:
  pressure: {kind: point, at: [600, 1100, 85], label: Pressure at the centre}
estimator: {kind: mlmc, rmse: 0.00177}   # the paper's sampling error, whose square is half of 6.25e-6
