# Badia's circle of random radius, whose answers are known.
# The pressure is R² − r², which gives whole 0.0453122, centre 0.0802077, square 0.000844.
# `square` and the tolerance are ours. The paper takes set numbers of samples on six levels.
title: Badia's circle of random radius
seed: 1
mesh: {box: {size: [1, 1], cells: [8, 8], cell: quadrilateral}}
levels: {kind: refine, max: 6}
sampler:
  kind: geometry
  parameters:
    R: {distribution: truncated_normal, mean: 0.3, sd: 0.025, min: 0.2, max: 0.4}
  level_set: circle(0.5, 0.5, R)
model:
  kind: embedded
  source: 4
  dirichlet:
    embedded: R^2 - (x - 0.5)^2 - (y - 0.5)^2
quantities:
  whole: {kind: mean, label: Mean pressure}
  centre: {kind: mean, box: {origin: [0.375, 0.375], size: [0.25, 0.25]}, label: Mean pressure at the centre}
  square: {kind: l2_squared, label: Integral of the squared pressure}
estimator: {kind: mlmc, relative_rmse: 0.002}
