"""Numba, SIMD, the cache of machine code, and the choice between that code and NumPy."""
