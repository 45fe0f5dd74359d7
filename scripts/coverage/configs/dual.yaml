# If a turn or a reflection swaps the open sides with the closed ones, and k with 1 / k in law, then the
# flux's logarithm has the mean 0, by the duality of pressure and stream function.
mesh: {box: {size: [1, 1], cells: [6, 6], cell: quadrilateral}}
levels: {max: 5}
sampler: {kind: spde, smoothness: 1, variance: 0.5, range: 0.4}
model: {kind: diffusion, dirichlet: {xmin: 1, xmax: 0}}
quantities: {q: {kind: flux, boundary: xmax, transform: log}}
estimator: {rmse: 0.1}
