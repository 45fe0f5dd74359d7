# A MODFLOW 6 model, in valley/, of two wells beside a river. Units are metres and days.
title: Two wells in a MODFLOW 6 model
seed: 1
parameters:
  wet: {distribution: lognormal, median: 1, sd: 0.2}
model:
  kind: modflow
  simulation: valley/mfsim.nam
  multipliers: {rch: wet}
sampler: {kind: spde, smoothness: 1, log10_sd: 0.3, range: 1200}
quantities:
  house: {kind: head, cell: [1, 5, 18], label: Head at the house, unit: m}
  river: {kind: budget, package: riv, label: Inflow from the river, unit: m³/d}
  cone: {kind: field, of: drawdown, above: 1, label: Drawdown over 1 m}
estimator: {rmse: {house: 0.007}}
