# Your own forms, at full speed: a plate with a random Young's modulus is pulled at one end.
# A run executes elastic_plate.py. The units are metres and meganewtons.
title: Stretch of a plate with a random Young's modulus
seed: 1
mesh: {box: {size: [2, 1], cells: [8, 4]}}
sampler: {kind: spde, smoothness: 1, variance: 0.25, range: 0.8}
model:
  kind: form
  object: elastic_plate.py:plate
  options: {modulus: 30000, poisson: 0.2, traction: 3}
  weak_rate: 1.5  # the clamped corners are singular
estimator: {kind: mlmc, relative_rmse: 0.002}
