"""What the parts of a study agree on: the interfaces of inputs, models and hierarchies."""
