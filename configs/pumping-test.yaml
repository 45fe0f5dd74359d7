# A pumping test in a confined aquifer whose transmissivity is uncertain, in metres and days.
# The well pumps for two days and then stops. How far does the head fall in a piezometer 150 m away?
title: Drawdown and recovery in a pumping test
time_unit: days
mesh: {box: {size: [1200, 1200], cells: [12, 12]}}
sampler: {kind: spde, smoothness: 1, variance: 0.5, range: 400}
model:
  kind: diffusion
  coefficient: 150  # the median transmissivity, in m²/d
  storage: 0.002
  dirichlet: {xmin: 32, xmax: 29}
  wells:
    test_well: {at: [600, 600], rate: {0: -800, 2: 0}, radius: 0.2}
quantities:
  piezometer:
    kind: drawdown
    at: [750, 600]
    time: [0.1, 0.25, 0.5, 1, 1.5, 2, 2.25, 2.5, 3, 4]
    label: Drawdown at 150 m
    unit: m
  lowest_level: {kind: well_head, well: test_well, time: 2, label: Lowest level in the well, unit: m}
estimator: {rmse: {piezometer: 0.01, lowest_level: 0.25}}
