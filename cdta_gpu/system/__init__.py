"""The system-level simulation: every sector has the same layout, and every user is served."""
