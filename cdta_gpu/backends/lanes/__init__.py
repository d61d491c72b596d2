"""The Numba kernel, which works on one drop in each lane of the processor's vectors."""
