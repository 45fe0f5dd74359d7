# How high does the water stand under a building between a ditch and a river? Units are metres and days.
title: Which input decides the head under a basement
parameters:
  recharge: {distribution: lognormal, median: 0.001, sd: 0.3}
  T: {distribution: lognormal, median: 100, sd: 0.4}
  stage: {distribution: normal, mean: 20, sd: 0.5}
mesh: {box: {size: [1000, 500], cells: [8, 4]}}
sampler: {kind: spde, smoothness: 1, variance: 0.3, range: 500}
model: {kind: diffusion, coefficient: T, source: recharge, dirichlet: {xmin: stage, xmax: 18}}
quantities:
  head: {kind: point, at: [500, 250], unit: m}
estimator: {kind: sensitivity, rmse: 0.02}
