"""Guided search: a surrogate model of the tiles, and successive halving of its best tilings."""
