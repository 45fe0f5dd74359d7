"""A model of kind `form`: a user's UFL forms, which Firedrake integrates once and the lanes then solve.

All files but `equation` and `costs` import Firedrake.
"""
