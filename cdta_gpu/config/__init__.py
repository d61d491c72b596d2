"""The settings of a search, and how they are read from what users write."""
