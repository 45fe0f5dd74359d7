parameters:
  K: {distribution: lognormal, median: 1, sd: 0.7}
  R: {distribution: uniform, min: 10, max: 30}
  H: {distribution: normal, mean: 1, sd: 0.2}
mesh: {box: {size: [1, 1], cells: [4, 4]}}
sampler: {kind: constant}
model: {kind: diffusion, coefficient: K, source: R, dirichlet: {all: H}}
quantities: {q: {kind: mean}}
estimator: {rmse: 0.01}
