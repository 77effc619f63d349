"""Sparse linear systems of blocks, planned once and solved many times. No optics is known here."""

from romhom.blocks.layout import DENSE, DIAGONAL, SCALED, Layout
from romhom.blocks.machine import outlook
from romhom.blocks.system import BlockSystem, Unsolved

__all__ = ["DENSE", "DIAGONAL", "SCALED", "BlockSystem", "Layout", "Unsolved", "outlook"]
