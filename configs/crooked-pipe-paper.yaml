# Osborn's crooked pipe, at the paper's 1.9 billion unknowns.
# The paper's first mesh has 14,370 cells. To make one of 14,580:
#   python scripts/crooked_pipe.py crooked-pipe-paper.msh --resolution 3
# No single rank can hold it. Without `refine`, and with `count: 2`, it runs on a laptop.
# That mesh is ours. The paper gives the quarter cylinder's size, but not the pipe's.
title: Osborn's crooked pipe, at the paper's size
seed: 1
mesh: {file: crooked-pipe-paper.msh, refine: 2}
levels: {kind: refine, count: 4}
sampler: {kind: mixed_spde, smoothness: 0.5, variance: 1, correlation_length: 0.3, padding: 0.5}
model:
  kind: darcy
  dirichlet: {inflow: 1, outflow: 0}
quantities:
  outflow: {kind: flux, boundary: outflow, per_area: true, label: Outflow per area}
estimator: {kind: mlmc, rmse: 0.00177}   # the paper's sampling error, whose square is half of 6.25e-6
