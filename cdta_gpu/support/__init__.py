"""What every room needs: errors, limits, text, atomic writes, cores, compiling and progress."""
