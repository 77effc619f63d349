"""Quicker ways to what Finesse works out in Python, on each build, copy and action."""

from typing import Any

from finesse import Model
from networkx import DiGraph

from romhom.finesse.compat.patches import Patch
from romhom.finesse.compat.shortcuts import copying, eigenmodes, graph
from romhom.finesse.compat.shortcuts.graph import building

__all__ = ["NEEDED", "PATCHES", "building"]

PATCHES: list[Patch] = [
    patch for module in (copying, eigenmodes, graph) for patch in module.PATCHES
]
NEEDED: list[tuple[Any, str]] = [
    (Model, "_toggle_param_locks"),
    (Model(), "_Model__is_built"),
    (DiGraph(), "_succ"),
    (DiGraph(), "_pred"),
]
"""The private attributes that the patches read, each with an object that should have it."""
