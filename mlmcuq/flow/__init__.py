"""Models: maps from a batch of random inputs on one level to a batch of quantities."""
