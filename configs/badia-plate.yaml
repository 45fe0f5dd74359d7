# Badia's plate: heat flows past two insulating holes, which may merge into one.
# The paper tries radii of 0.18, 0.2 and 0.22. Only the largest merge, and their thin necks converge slowly.
# The temperatures 0 and 1 and the tolerance are ours. The paper takes set numbers of samples on six levels.
# It prints the level set as the sum of the holes', where its text has their union.
title: Badia's plate with two random holes
seed: 1
mesh: {box: {size: [1, 1], cells: [8, 8], cell: quadrilateral}}
levels: {kind: refine, max: 7}
sampler:
  kind: geometry
  parameters:
    x1: {distribution: uniform, min: 0.23, max: 0.77}
    y1: {distribution: uniform, min: 0.70, max: 0.76}
    x2: {distribution: uniform, min: 0.23, max: 0.77}
    y2: {distribution: uniform, min: 0.24, max: 0.30}
  level_set: -union(circle(x1, y1, 0.22), circle(x2, y2, 0.22))
model:
  kind: embedded
  dirichlet: {xmin: 0, xmax: 1}
quantities:
  heat: {kind: flux, boundary: xmin, label: Heat flow through the plate}
estimator: {kind: mlmc, rmse: 0.004}
