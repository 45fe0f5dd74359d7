"""From solved samples to flows, the water budget, values at points, and maps."""
