"""The empirical interpolation method on any rows of numbers. It knows nothing of beams."""
