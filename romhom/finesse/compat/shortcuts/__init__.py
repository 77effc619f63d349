"""Quicker ways to what Finesse works out in Python, on each parse, build, copy and action."""

import atexit
from typing import Any

from finesse import Model
from finesse.components import Connector
from networkx import DiGraph

from romhom._support.collector import shorten_exit
from romhom.finesse.compat.shortcuts.graph import building

__all__ = ["NEEDED", "building"]

NEEDED: list[tuple[Any, str]] = [
    (Model, "_toggle_param_locks"),
    (Connector, "_registered_connections"),
    (Model(), "_Model__is_built"),
    *((DiGraph(), name) for name in ("_node", "_pred", "_succ")),
]
"""The private attributes that the patches read, each with an object that should have it."""

atexit.register(shorten_exit)
