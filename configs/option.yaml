# Your own model, as a Python class: the price of a call option, by Milstein's scheme.
# A run executes option.py. Black and Scholes's formula gives 10.4506.
title: Price of a call option, from a Python class
seed: 1
model:
  kind: python
  object: option.py:Call
  options: {strike: 100, volatility: 0.2}
levels: {max: 10}
estimator: {kind: mlmc, rmse: 0.01}
