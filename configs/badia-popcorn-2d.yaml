# Badia's random popcorn: an ellipse with a random number of smaller ones on its edge.
# The pressure is sin r, where r is the distance from the square's centre. Its source is singular there,
# and the edge has corners, so both means converge at first order.
# The mesh, the quantities and the tolerance are ours. The paper counts the solver's iterations on these shapes.
title: Badia's random popcorn, in 2D
seed: 1
mesh: {box: {size: [1, 1], cells: [8, 8], cell: quadrilateral}}
levels: {kind: refine, max: 7}
sampler:
  kind: geometry
  level_set: popcorn()
model:
  kind: embedded
  aggregation: true      # false gives the paper's comparison
  source: sin(hypot(x - 0.5, y - 0.5)) - cos(hypot(x - 0.5, y - 0.5)) / hypot(x - 0.5, y - 0.5)
  dirichlet:
    embedded: sin(hypot(x - 0.5, y - 0.5))
quantities:
  whole: {kind: mean, label: Mean pressure}
  edge: {kind: mean, boundary: embedded, label: Mean pressure on the edge}
estimator: {kind: mlmc, rmse: 0.001}
