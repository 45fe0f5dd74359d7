model: {kind: python, object: "../questions.py:TwoCauses"}
estimator: {kind: rare_event, event: q > 4, relative_rmse: 0.1}
