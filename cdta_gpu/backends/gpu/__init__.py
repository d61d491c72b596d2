"""JAX and CuPy, and the driver that they run on."""
