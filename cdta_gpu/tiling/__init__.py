"""Shapes, apertures and exact covers. Independent of the radio model."""
