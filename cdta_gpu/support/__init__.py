"""What every layer needs: errors, limits, text, atomic writes, cores, compiling and progress."""
