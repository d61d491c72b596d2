"""A run and a sweep, from config to finished folder."""
