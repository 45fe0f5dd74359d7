# A valley of gravel and silt, on a Gmsh mesh. Units are metres and days.
title: Outflow from a valley aquifer to its river
seed: 1
mesh: {file: aquifer.msh}
levels: {kind: refine, max: 7}
sampler:
  kind: spde
  smoothness: 1
  variance: 1            # of the logarithm of transmissivity
  range: [700, 450]      # longer down the valley than across it
model:
  kind: diffusion
  coefficient:           # median transmissivity, m² a day
    regions: {gravel: 600, silt: 150}
  source: 0.0002         # rain that reaches the water table, m a day
  dirichlet: {recharge: 212, river: 205}   # heads; the bedrock sides are closed
quantities:
  outflow: {kind: flux, boundary: river, label: Outflow to the river, unit: m³/d}
  well_head: {kind: point, at: [513500, 5403450], label: Head at the observation well, unit: m}
estimator:
  kind: mlmc
  rmse: {outflow: 3, well_head: 0.01}
