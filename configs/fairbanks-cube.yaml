# Fairbanks's unit cube: levels made by agglomerating one fine mesh.
# The paper's three problems are this mesh with `refine` 1, 2 and 3, and `parallel.group_size` 8, 64 and 512.
# The second needs over 5 GB on each rank, unless you set `levels.follow_refinement`, as the third has by default.
title: Fairbanks's unit cube, on agglomerated levels
seed: 1
mesh:
  box: {size: [1, 1, 1], cells: [32, 32, 32], cell: hexahedron}
levels: {kind: agglomerate, factor: 8}   # with no count, those levels that pay
# The paper gives no smoothness, variance or correlation length, and no boundary values. These are ours.
sampler: {kind: mixed_spde, smoothness: 0.5, variance: 1, correlation_length: 0.3}
model:
  kind: darcy
  dirichlet: {xmin: 1, xmax: 0}
quantities:
  outflow: {kind: flux, boundary: xmax, per_area: true, label: Outflow per area}
estimator: {kind: mlmc, rmse: 0.0035}    # the sampling error of the paper's third problem: √1.25e-5
