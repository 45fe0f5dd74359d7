# The field varies across the flow only, so the flux is the integral of k, with the mean exp(variance / 2).
mesh: {box: {size: [1, 1], cells: [2, 6], cell: quadrilateral}}
levels: {max: 4}
sampler: {kind: spde, smoothness: 1, variance: 1, range: [300, 0.7]}
model: {kind: diffusion, dirichlet: {xmin: 1, xmax: 0}}
quantities: {q: {kind: flux, boundary: xmax}}
estimator: {relative_rmse: 0.1}
