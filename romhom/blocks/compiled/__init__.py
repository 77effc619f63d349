"""The replay as machine code. Importing the modules here imports Numba, which is slow."""
