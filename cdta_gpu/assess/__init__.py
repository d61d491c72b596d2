"""Scores given layouts: their tilts, validation, the stress table and the far field."""
