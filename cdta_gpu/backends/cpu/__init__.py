"""The Numba backend, which puts drops in the processor's vector lanes."""
