"""Mirrors that the light of a Finesse model heats."""
