# The flow cell in mixed form, with a field for ParaView.
title: Flow across a unit square, in mixed elements
seed: 1
mesh: {box: {size: [1, 1], cells: [8, 8], cell: quadrilateral}}
levels: {kind: refine, max: 7}
sampler: {kind: mixed_spde, smoothness: 1, variance: 1, range: 0.3}
model:
  kind: darcy
  dirichlet: {xmin: 1, xmax: 0}
quantities:
  outflow: {kind: flux, boundary: xmax, label: Outflow}
  pressure: {kind: field, label: Head}
estimator: {kind: mlmc, rmse: 0.002}
