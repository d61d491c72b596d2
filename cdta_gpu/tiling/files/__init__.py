"""Reads the layouts that users bring."""
