"""Pure-Python twins of the kernels in `_compiled`, whose headers explain each algorithm."""
