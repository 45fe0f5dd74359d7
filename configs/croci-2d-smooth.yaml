# Croci's test in 2D: ν = 3, quadratic elements.
# After Croci, Giles, Rognes and Farrell: "Efficient white noise sampling and coupling for multilevel
# Monte Carlo with non-nested meshes". The bias falls as h⁴.
# The nested boxes and the tolerance are ours: the paper's meshes are unstructured, and not nested.
# The paper draws the noise on the meshes' own cells, as `domain: mesh` does in place of `padding`.
title: Croci's test in 2D, with a smooth field and quadratic elements
seed: 1
mesh: {box: {origin: [-0.5, -0.5], size: [1, 1], cells: [8, 8]}}
levels: {kind: refine, max: 6}
sampler:
  kind: spde
  smoothness: 3
  range: 0.2
  mean: -0.0196104       # with this variance, exp(θ) has mean 1 and standard deviation 0.2
  variance: 0.0392207
  padding: 0.5
model:
  kind: diffusion
  degree: 2
  source: 1
  dirichlet: {all: 0}
quantities:
  norm: {kind: l2_squared, label: Integral of the squared pressure}
estimator: {kind: mlmc, rmse: 5e-7}
