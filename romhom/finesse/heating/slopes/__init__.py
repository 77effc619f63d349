"""Derivatives of the steady hot state."""
