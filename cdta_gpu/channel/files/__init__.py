"""Reads the channels that users bring, and writes the canonical channel file."""
