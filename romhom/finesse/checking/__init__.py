"""`check=`: comparing a share of the solved points with single runs of a new stock model."""

from romhom.finesse.checking.checker import Checker, Disagreement

__all__ = ["Checker", "Disagreement"]
