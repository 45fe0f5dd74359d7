# Efendiev's anisotropic field, conditioned on nine pressures by multilevel MCMC.
# After Efendiev, Jin, Presho and Tan, section 6.3. The points, the noise, the widths and p = x are our
# choices, as are the offline space, the chains' lengths and `centre`.
# The values are the fine grid's for one draw from the prior: sample 0 of seed 2015.
title: Efendiev's anisotropic field, given nine pressures
seed: 1
mesh: {box: {size: [1, 1], cells: [50, 50], cell: quadrilateral}}
levels: {kind: basis, blocks: [5, 5], sizes: [4, 8, 16]}
sampler: {kind: kl, covariance: gaussian, variance: 2, lengths: [0.05, 0.1], terms: 5}
model:
  kind: gmsfem           # add `space: online` for the paper's spaces, which are far slower
  source: 1
  dirichlet: {all: x}
quantities:
  pressure: {kind: field, label: Pressure}
  centre: {kind: point, at: [0.5, 0.5], label: Pressure at the centre}
estimator:
  kind: mlmcmc
  # The paper's kind of chain. Eight accept some 5,000 draws to its 1,000, and are still too short to agree.
  # For an answer to rely on, put `rmse: 0.002` in place of these seven lines: all is then tuned.
  samples: 16000
  chains: 8
  burn_in: 600
  proposal: random_walk
  step: 0.2
  widths: [1.5, 1.1, 1]
  subchains: 1
  observations:
    points:
      [[0.25, 0.25], [0.25, 0.5], [0.25, 0.75],
       [0.5, 0.25], [0.5, 0.5], [0.5, 0.75],
       [0.75, 0.25], [0.75, 0.5], [0.75, 0.75]]
    values: [0.3054, 0.3059, 0.2879, 0.6016, 0.5759, 0.5216, 0.808, 0.8033, 0.7765]
    noise_sd: 0.02
