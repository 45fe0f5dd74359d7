"""Markov chains on a ladder of levels: their steps, their tuning, and the rounds that run them."""
