"""The experiments of the paper that the method comes from, rerun on the built-in model."""
