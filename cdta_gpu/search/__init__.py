"""Finding the best tilings: exhaustively, locally, or over a cluster."""
