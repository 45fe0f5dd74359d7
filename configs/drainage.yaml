# Your own equation, in Firedrake: an unconfined aquifer drains to a river (nonlinear, in time).
# A run executes drainage.py.
title: Drainage of an unconfined aquifer, in Firedrake
seed: 1
mesh: {box: {size: [1, 1], cells: [4, 4]}}
levels: {max: 6}
sampler: {kind: spde, smoothness: 1, variance: 0.5, range: 0.5}
model:
  kind: firedrake
  object: drainage.py:Drainage
  options: {river: 0.5, duration: 0.25}
  weak_rate: 2
  cost_rate: 2
estimator: {kind: mlmc, rmse: 0.003}
