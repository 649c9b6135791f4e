"""Cython kernels: sorted int64 arrays in, batch starts out. `_fallback` holds their twins."""
