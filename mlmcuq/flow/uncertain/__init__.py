"""How a config's `parameters` reach a level's flow. Its `System` is built with their medians."""
