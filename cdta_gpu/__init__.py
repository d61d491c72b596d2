"""Capacity-driven design of tiled antenna arrays."""
