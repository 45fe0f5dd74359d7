"""Batch scripts for Slurm, as text. Nothing here calls Slurm."""
