"""What is measured of a flow: one file for each kind."""
