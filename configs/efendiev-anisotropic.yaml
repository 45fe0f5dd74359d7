# Efendiev's anisotropic field: the mean pressure, on GMsFEM levels.
# After Efendiev, Jin, Presho and Tan: "Multilevel Markov chain Monte Carlo method for high-contrast
# single-phase flow problems", section 6.2. Its boundary values are "linear"; p = x is our choice.
# So are the snapshots and the offline space's size. On so few cells these levels save no time: see docs/methods/multiscale.md.
title: Efendiev's anisotropic field
seed: 1
mesh: {box: {size: [1, 1], cells: [50, 50], cell: quadrilateral}}
levels: {kind: basis, blocks: [5, 5], sizes: [4, 8, 16]}
sampler: {kind: kl, covariance: gaussian, variance: 2, lengths: [0.1, 0.05], terms: 5}
model:
  kind: gmsfem
  space: online          # as in the paper; the default, offline, is far quicker
  source: 1
  dirichlet: {all: x}
quantities:
  pressure: {kind: field, label: Pressure}
estimator: {kind: mlmc, samples: [128, 32, 8]}
