"""Freeing what is kept from one run to the next."""

from romhom.finesse.optics import recent


def clear_cache() -> None:
    """Free the maps, weights and matrices that were kept from earlier runs in Finesse."""
    recent.clear()
