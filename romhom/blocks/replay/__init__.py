"""Following a plan with numbers.

This code runs in two ways: as it stands, on the NumPy functions of `algebra`, and compiled by
Numba, on those of `romhom.blocks.compiled`. So it makes no array and raises nothing.
"""
