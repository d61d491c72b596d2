"""Element patterns from a field solver or a measurement."""
