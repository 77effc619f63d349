"""A round trip's eigenvectors from its Schur form, with no factorisation for each eigenvalue."""

from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np


def from_one_factorisation(do: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """With M = Z·T·Zᴴ, the vectors are Z times those of the triangle T, and satisfy M·v = λ·v.

    Finesse's own do not: "schur_svd" gives their conjugates, and "schur_qr" left eigenvectors or,
    where a symmetry keeps a mode apart from the last one, no eigenvectors at all.
    """

    def eigenmodes(action: Any, state: Any) -> Any:
        is_ours = hasattr(state.sim, "optics")
        if not is_ours or action.method not in ("schur_qr", "schur_svd"):
            return do(action, state)
        values_only = copy(action)
        values_only.method = "schur"
        solution = do(values_only, state)
        solution.method = action.method
        # LAPACK sees that T is triangular: it only substitutes back, and keeps the order.
        solution.eigvectors = solution.schur_Z @ np.linalg.eig(solution.schur_T).eigenvectors
        return solution

    return eigenmodes
