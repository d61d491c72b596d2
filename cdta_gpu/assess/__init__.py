"""Judges given layouts: appraisal, validation, the stress table and the far field."""
