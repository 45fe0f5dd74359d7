"""What to compute next: one driver, and a strategy for each family of estimators."""
