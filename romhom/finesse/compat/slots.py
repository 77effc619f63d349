"""Giving a model more unknowns than it has modes, for one run, behind the user's own setting."""

import itertools
from typing import Any

import numpy as np


class SpareSlots:
    """Lengthens the modes that a simulation of `model` reads. `modes_setting` stays as it is."""

    def __init__(self, model: Any) -> None:
        self._model, self._lengthened = model, np.zeros((0, 2), dtype=np.intc)
        self.own = len(model.homs)
        """How many modes the model had itself."""

    def add(self, count: int) -> Any:
        """Append the first `count` pairs (n, m) that the model lacks, and return them."""
        self.remove()
        modes = self._model.homs
        taken, self.own = set(map(tuple, modes.tolist())), len(modes)
        pairs = ((order - m, m) for order in itertools.count() for m in range(order + 1))
        spare = list(itertools.islice((pair for pair in pairs if pair not in taken), count))
        self._model._settings.homs = self._lengthened = np.array([*modes, *spare], dtype=np.intc)
        return self._lengthened[self.own :]

    def remove(self) -> None:
        """Take them away again, if they are there."""
        if np.array_equal(self._model.homs, self._lengthened):
            self._model._settings.homs = self._lengthened[: self.own].copy()
        self._lengthened = self._lengthened[:0]


def set_shape(detector: Any, size: int) -> None:
    """Say how many numbers a detector gives at each point."""
    detector._update_dtype_shape((size,))
