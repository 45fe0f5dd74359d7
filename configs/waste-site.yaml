# How long leachate from a waste site takes to reach a river.
# Units are metres and days.
title: Travel time from a waste site to a river
seed: 1
mesh: {box: {size: [1200, 800], cells: [12, 8]}}
sampler: {kind: spde, smoothness: 1, variance: 1, range: 400}
model:
  kind: darcy
  coefficient: 200       # median transmissivity, m² a day
  thickness: 12
  porosity: 0.25
  source: 0.0002         # recharge, m a day
  dirichlet: {xmin: 48}
  rivers: {xmax: {head: 42, conductance: 5}}
quantities:
  days: {kind: travel_time, from: [330, 420], label: Travel time to the river, unit: days}
estimator: {rmse: 25}
