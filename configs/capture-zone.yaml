# A map of a supply well's capture zone, and the probability that it draws from three sites.
# Units are metres and days.
title: Capture zone of a supply well
seed: 1
mesh: {box: {size: [1500, 1000], cells: [15, 10], cell: quadrilateral}}
sampler: {kind: spde, smoothness: 1, variance: 1, range: 400}
model:
  kind: darcy
  coefficient: 150       # median transmissivity, m² a day
  thickness: 15
  porosity: 0.25
  dirichlet: {xmin: 62, xmax: 50}
  wells: {supply: {at: [1030, 520], rate: -500, radius: 0.15}}
quantities:
  zone: {kind: field, of: captured, well: supply, label: Capture zone}
  farm: {kind: captured, from: [320, 610], well: supply, label: Capture of the farm}
  depot: {kind: captured, from: [420, 330], well: supply, label: Capture of the depot}
  garage: {kind: captured, from: [230, 770], well: supply, label: Capture of the garage}
estimator: {rmse: 0.02}
