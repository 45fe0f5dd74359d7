# Your own forms, at full speed: a solute plume that decays at a rate which varies from place to place.
# A run executes plume.py. The units are metres, days and grams.
title: A solute plume that decays at an uncertain rate
seed: 1
mesh: {box: {size: [300, 120], origin: [0, -60], cells: [15, 12]}}
sampler: {kind: spde, smoothness: 1, variance: 1, range: 80}
parameters:
  velocity: {distribution: lognormal, median: 0.3, sd: 0.3}
  source: {distribution: uniform, min: 5, max: 15}
model:
  kind: form
  object: plume.py:plume
  options: {dispersivities: [20, 2], decay: 0.001, porosity: 0.25}
  weak_rate: 2
quantities:
  well: {kind: point, at: [200, 0], label: Concentration at the well, unit: g/m³}
  concentration: {kind: field, of: solution, label: Concentration, unit: g/m³}
  over_limit: {kind: field, of: solution, above: 1, label: Concentration over 1 g/m³}
estimator: {kind: mlmc, relative_rmse: {well: 0.005, discharge: 0.005}}
