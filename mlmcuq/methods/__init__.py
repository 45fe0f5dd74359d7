"""Each paper's method, and users' own models. None imports another."""
