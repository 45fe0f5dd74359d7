title: Drawdown at a neighbour's well
mesh: {box: {size: [2000, 1500], cells: [16, 12]}}   # metres
sampler: {kind: spde, smoothness: 1, log10_sd: 0.3, practical_range: 800}
model:
  kind: diffusion
  coefficient: 400       # median transmissivity, m²/d
  dirichlet: {xmin: 106, xmax: 100}   # fixed heads
  wells: {supply: {at: [1250, 750], rate: -2000}}
quantities:
  neighbour: {kind: drawdown, at: [875, 750], unit: m}
  cone: {kind: field, of: drawdown, above: 1}
estimator: {rmse: 0.01}
