# Osborn's crooked pipe, at laptop size.
# After Osborn, Zulian, Benson, Villa, Krause and Vassilevski: "Scalable hierarchical PDE sampler for
# generating spatially correlated random fields using non-matching meshes".
# The domain, the field and the quantity are the paper's. The mesh, the tolerance and the gap round the
# domain are ours: the paper's gap of 0.5 leaves the variance too high at the edge.
title: Osborn's crooked pipe, at laptop size
seed: 1
mesh: {file: crooked-pipe.msh}
levels: {kind: refine, count: 4}
sampler: {kind: mixed_spde, smoothness: 0.5, variance: 1, correlation_length: 0.3}
model:
  kind: darcy
  dirichlet: {inflow: 1, outflow: 0}
quantities:
  outflow: {kind: flux, boundary: outflow, per_area: true, label: Outflow per area}
estimator: {kind: mlmc, rmse: 0.001}
