# Twelve measured heads and a gauged baseflow say what the transmissivity and the recharge can be.
# How far does the well then draw the water down at a wetland? Units are metres and days.
title: Matching measured heads and a baseflow
seed: 1
parameters:
  recharge: {distribution: lognormal, median: 0.0004, sd: 0.4}   # m a day; sd is of its logarithm
mesh: {box: {size: [3000, 2000], cells: [12, 8]}}
levels: {count: 3}
sampler: {kind: spde, smoothness: 1, log10_sd: 0.4, range: 1500}
model:
  kind: diffusion
  coefficient: 300       # median transmissivity, m² a day
  source: recharge
  dirichlet: {xmin: 52, xmax: 45}
  wells: {PW1: {at: [1800, 1000], rate: -800}}
quantities:
  wetland: {kind: drawdown, at: [1200, 1400], label: Drawdown at the wetland, unit: m}
  baseflow: {kind: flux, boundary: xmax, unit: m³/d}
  recharge: {kind: parameter, name: recharge, unit: m/d}
estimator:
  kind: mlmcmc
  rmse: {wetland: 0.02}
  observations:
    file: heads.csv
    noise_sd: 0.2        # of each head, with what the model cannot resolve
    quantities: {baseflow: {value: 2000, noise_sd: 200}}
