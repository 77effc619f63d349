"""Runs of a whole model that converge in mode order, and a scan that shows whether one has."""
