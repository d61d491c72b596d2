"""Shapes, apertures and exact covers. Knows no radio."""
