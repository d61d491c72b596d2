"""Shapes the amplitudes and phases of a feed for a typical user's rate in the network."""
