"""Particles that the steady flow carries."""
