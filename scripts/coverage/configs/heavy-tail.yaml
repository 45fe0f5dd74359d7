levels: {max: 12}
model: {kind: python, object: "../heavy_tail.py:Excess"}
estimator: {kind: mlmc, rmse: 0.02}
