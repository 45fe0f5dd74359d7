model: {kind: python, object: "../questions.py:Ishigami"}
estimator: {kind: sensitivity, rmse: 0.02}
