"""From the numbers in a file to a grid: which are gaps, and where the others lie."""
