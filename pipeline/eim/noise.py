"""The rounding floor of rows that come with no estimate of it."""

from typing import Any

import numpy as np

from pipeline.eim.greedy import Basis
from pipeline.eim.pool import Pool

# Interpolation amplifies the noise of a row outside the pool by about this much.
_AMPLIFICATION = 4
_LEAST_PLATEAU = 32


class NoisyPool(Pool):
    """A pool that starts empty, and raises its tolerance to the noise that it finds in its rows.

    `stored` is the type that they were rounded to, and `working` the one that they come in.
    """

    def __init__(
        self, columns: int, stored: np.dtype[Any], working: np.dtype[Any], tolerance: float
    ) -> None:
        double = float(np.finfo(np.float64).eps)
        rounding = max(float(np.finfo(stored).eps) if stored.kind in "fc" else 0.0, double)
        self._loudest = rounding ** (2 / 3)
        super().__init__(np.zeros((1, columns), working), tolerance, max(8 * rounding, 32 * double))

    def choose(self) -> Basis:
        """Return a basis that fits no noise."""
        basis = super().choose()
        if noise := plateau(basis.convergence, self._loudest):
            self.tolerance = max(self.tolerance, _AMPLIFICATION * noise)
            return super().choose()
        return basis


def plateau(convergence: tuple[float, ...], below: float) -> float | None:
    """Return the level, `below` that, from which a quarter more nodes do not halve the residual.

    A family that has come so far falls much faster. Noise falls only when the rows run out.
    """
    for size, error in enumerate(convergence):
        later = size + max(_LEAST_PLATEAU, size // 4)
        if error < below and later < len(convergence) and convergence[later] > error / 2:
            return max(convergence[size:])
    return None
