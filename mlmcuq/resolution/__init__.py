"""What an expression holds between the points at which a level looks at it."""
