"""Conditioning on measured values of k, by simple kriging of each level's own field."""
