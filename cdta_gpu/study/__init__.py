"""A config made concrete: its channels, its baseline and its tilings."""
