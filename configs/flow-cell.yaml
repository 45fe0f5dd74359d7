# Flow across a log-normal unit square: the standard test.
# By symmetry the median outflow is exactly 1, and the mean of its logarithm is 0.
title: Flow across a unit square
seed: 1
mesh: {box: {size: [1, 1], cells: [8, 8]}}
levels: {kind: refine, max: 7}
sampler: {kind: spde, smoothness: 1, variance: 1, range: 0.3}
model:
  kind: diffusion
  dirichlet: {xmin: 1, xmax: 0}
quantities:
  outflow: {kind: flux, boundary: xmax, label: Outflow}
  log_outflow: {kind: flux, boundary: xmax, transform: log, label: Logarithm of the outflow}
estimator: {kind: mlmc, rmse: 0.002}
