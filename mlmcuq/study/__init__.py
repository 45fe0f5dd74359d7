"""From a config to the objects that run it."""
