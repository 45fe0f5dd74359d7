"""From a system and a batch of samples to their heads: steady, non-linear or transient."""
