"""Scoring tilings: one small interface, several implementations. Arrays in, arrays out."""
