"""The Python interface, which docs/reference/python.md describes."""
