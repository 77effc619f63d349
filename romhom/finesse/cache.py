"""Freeing what is kept from one run to the next."""

import sys

from romhom.finesse.optics import recent


def clear_cache() -> None:
    """Free the simulations, maps, weights and matrices that were kept from runs in Finesse."""
    if keeper := sys.modules.get("romhom.finesse.solver.keeper"):
        keeper.release_all()
    recent.clear()
