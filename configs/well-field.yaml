# Three wells pump an unconfined valley aquifer beside a river. How far does the water table fall
# at a neighbour's well, and how much of the river's inflow is left? Units are metres and days.
title: A well field beside a river
seed: 1
mesh: {box: {size: [2000, 1500], cells: [16, 12]}}
sampler:
  kind: spde
  smoothness: 1
  variance: 0.3          # of the logarithm of hydraulic conductivity
  range: 800
model:
  kind: diffusion
  coefficient: 25        # median hydraulic conductivity, m a day
  unconfined: {bottom: 80}
  source: 0.0005         # recharge, m a day
  dirichlet: {xmin: 106}
  rivers:                # the conductance is per metre of river
    xmax: {head: 100 + y / 1500, conductance: 5, bottom: 98.5 + y / 1500}
  wells:                 # m³ a day; pumping is negative
    PW1: {at: [1250, 500], rate: -700, radius: 0.2}
    PW2: {at: [1375, 750], rate: -700, radius: 0.2}
    PW3: {at: [1250, 1000], rate: -600, radius: 0.15}
quantities:
  neighbour: {kind: drawdown, at: [875, 750], label: Drawdown at the neighbour's well, unit: m}
  in_PW1: {kind: well_head, well: PW1, label: Water level in PW1, unit: m}
  to_river: {kind: flux, boundary: xmax, label: Outflow to the river, unit: m³/d}
  cone: {kind: field, of: drawdown, above: 1, label: Drawdown over 1 m}
distribution: {exceed: {neighbour: 1}}
estimator:
  rmse: {neighbour: 0.02, in_PW1: 0.2, to_river: 40}
