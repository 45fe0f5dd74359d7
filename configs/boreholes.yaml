# From a CSV file of pumping tests to the quantiles of a travel time.
# Leachate leaves a waste site for the river. Units are metres and days.
title: Travel time to the river, given 18 pumping tests
seed: 1
mesh: {box: {origin: [512000, 5403000], size: [1200, 800], cells: [12, 8]}}
sampler:
  kind: spde
  smoothness: 1
  log10_sd: 0.4          # of transmissivity
  range: 400
  measured: {file: boreholes.csv, noise_sd: 0.2}   # a test is good to about 20%
model:
  kind: darcy
  coefficient: 200       # median transmissivity, m² a day
  thickness: 12
  porosity: 0.25
  source: 0.0002         # recharge, m a day
  dirichlet: {xmin: 48}
  rivers: {xmax: {head: 42, conductance: 5}}
quantities:
  travel: {kind: travel_time, from: [512330, 5403420], label: Travel time to the river, unit: days}
distribution:
  quantiles: [10%, 90%]  # beside 5%, 50% and 95%
  below: {travel: 2922}  # arrival within eight years
estimator: {rmse: 30}
