"""Quicker ways to what Finesse works out in Python, on each build, copy and action."""

from typing import Any

from finesse import Model
from finesse.components import Mirror
from finesse.symbols import Constant
from networkx import DiGraph

from romhom.finesse.compat.patches import Patch
from romhom.finesse.compat.shortcuts import copying, eigenmodes, graph, lookups, symbols, workspaces
from romhom.finesse.compat.shortcuts.graph import building

__all__ = ["NEEDED", "PATCHES", "building"]

PATCHES: list[Patch] = [
    patch
    for module in (copying, eigenmodes, graph, lookups, symbols, workspaces)
    for patch in module.PATCHES
]
_mirror = Mirror("probe")
NEEDED: list[tuple[Any, str]] = [
    (Model, "_toggle_param_locks"),
    (Model(), "_Model__is_built"),
    (_mirror, "_namespace"),
    (_mirror, "_registered_connections"),
    (_mirror.p1.i, "_Node__port"),
    (_mirror.p1.i, "_Node__direction"),
    (_mirror.phi.ref, "_ParameterRef__param"),
    (Constant(0), "_Constant__value"),
    (DiGraph(), "_succ"),
    (DiGraph(), "_pred"),
]
"""The private attributes that the patches read, each with an object that should have it."""
