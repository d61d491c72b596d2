"""The slots of the downlink, compiled with Numba and written in explicit vectors."""
