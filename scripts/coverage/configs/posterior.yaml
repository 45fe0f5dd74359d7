# The field varies along x alone, so the pressure at x is the share of ∫ 1/k that lies beyond x.
mesh: {box: {size: [1, 1], cells: [4, 1], cell: quadrilateral}}
levels: {max: 5}
sampler: {kind: kl, covariance: gaussian, variance: 2, lengths: [0.2, 1000], terms: 3}
model: {kind: diffusion, dirichlet: {xmin: 1, xmax: 0}}
quantities: {q: {kind: point, at: [0.25, 0.5]}}
estimator:
  kind: mlmcmc
  rmse: 0.05
  observations: {points: [[0.5, 0.5]], values: [0.7], noise_sd: 0.15}
