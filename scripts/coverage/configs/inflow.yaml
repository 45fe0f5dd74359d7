# The field varies along the flow only, so a pressure is the integral of the flow over k from there on.
mesh: {box: {size: [1, 1], cells: [6, 2], cell: quadrilateral}}
levels: {max: 6}
sampler: {kind: spde, smoothness: 1, variance: 0.25, range: [0.5, 300]}
model: {kind: diffusion, neumann: {xmin: 1}, dirichlet: {xmax: 0}}
quantities: {q: {kind: point, at: [0, 0.5]}}
estimator: {relative_rmse: 0.1}
