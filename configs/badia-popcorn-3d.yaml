# Badia's random popcorn: an ellipsoid with a random number of smaller ones on its surface.
# The pressure is sin r, where r is the distance from the cube's centre: the level set of a sphere of radius 0.
# The mesh, the quantities and the tolerance are ours. The paper counts the solver's iterations on these shapes.
title: Badia's random popcorn, in 3D
seed: 1
mesh: {box: {size: [1, 1, 1], cells: [8, 8, 8], cell: hexahedron}}
levels: {kind: refine, max: 5}
sampler:
  kind: geometry
  level_set: popcorn()
model:
  kind: embedded
  aggregation: true      # false gives the paper's comparison
  source: sin(sphere(0.5, 0.5, 0.5, 0)) - 2 * cos(sphere(0.5, 0.5, 0.5, 0)) / sphere(0.5, 0.5, 0.5, 0)
  dirichlet:
    embedded: sin(sphere(0.5, 0.5, 0.5, 0))
quantities:
  whole: {kind: mean, label: Mean pressure}
  surface: {kind: mean, boundary: embedded, label: Mean pressure on the surface}
estimator: {kind: mlmc, rmse: 0.003}
