"""A GPU made of a C++ compiler and NumPy, on which the CuPy backend runs unchanged."""
