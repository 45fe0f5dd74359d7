"""Estimators that ask for more than a mean: which input matters, and how likely a rare failure is."""
