# Croci's test on meshes that are not nested.
# After Croci, Giles, Rognes and Farrell: "Efficient white noise sampling and coupling for multilevel
# Monte Carlo with non-nested meshes". Supermeshes couple the levels' noise.
# The boxes and the tolerance are ours: the paper's finer meshes are unstructured.
# The paper draws the noise on the meshes' own cells, as `domain: mesh` does in place of `padding`.
title: Croci's test on meshes that are not nested
seed: 1
mesh: {box: {origin: [-0.5, -0.5], size: [1, 1], cells: [8, 8]}}
levels:
  kind: meshes
  finer:
    - {box: {origin: [-0.5, -0.5], size: [1, 1], cells: [17, 15]}}
    - {box: {origin: [-0.5, -0.5], size: [1, 1], cells: [33, 35]}}
    - {box: {origin: [-0.5, -0.5], size: [1, 1], cells: [71, 67]}}
    - {box: {origin: [-0.5, -0.5], size: [1, 1], cells: [139, 143]}}
sampler:
  kind: spde
  smoothness: 1
  range: 0.2
  mean: -0.0196104       # with this variance, exp(θ) has mean 1 and standard deviation 0.2
  variance: 0.0392207
  padding: 0.5
model:
  kind: diffusion
  source: 1
  dirichlet: {all: 0}
quantities:
  norm: {kind: l2_squared, label: Integral of the squared pressure}
estimator: {kind: mlmc, rmse: 1e-6}
