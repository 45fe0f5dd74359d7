"""Studies of random geometry."""
