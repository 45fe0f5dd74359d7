"""What a model's section adds to −∇·(k∇p) = f: one file for each term."""
