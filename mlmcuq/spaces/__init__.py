"""Finite element spaces, built as arrays once for each level."""
