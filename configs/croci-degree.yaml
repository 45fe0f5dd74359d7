# Croci's test with levels that raise the polynomial degree.
# After Croci, Giles, Rognes and Farrell: "Efficient white noise sampling and coupling for multilevel
# Monte Carlo with non-nested meshes". All levels share one mesh.
# The mesh, the number of levels, the tolerance and ν = 3 are our choices. The paper tries several ν.
# The paper draws the noise on the meshes' own cells, as `domain: mesh` does in place of `padding`.
title: Croci's test, with levels that raise the degree
seed: 1
mesh: {box: {origin: [-0.5, -0.5], size: [1, 1], cells: [8, 8]}}
levels: {kind: degree, count: 5}
sampler:
  kind: spde
  smoothness: 3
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
