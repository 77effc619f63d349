"""Derivatives of a Finesse model's detectors, by one transposed solve for each."""

from collections.abc import Iterable
from typing import Any

from romhom.errors import RomhomError
from romhom.finesse.gradients.result import Gradient
from romhom.finesse.optics import added
from romhom.finesse.running import check_for_study

__all__ = ["Gradient", "gradient"]


def gradient(
    model: Any,
    of: Iterable[Any] | str,
    wrt: Iterable[Any] | str,
    *,
    locks: bool = False,
    progress: bool = True,
) -> Gradient:
    """Return the derivative of each detector in `of` with respect to each name in `wrt`.

    `of` names detectors of the carrier, as in "Px" or "REFL9_I". `wrt` names parameters, variables
    and maps, as in "ETMX.Rcx", "loss" or "ETMX.surface_map". These are the derivatives of what
    Finesse computes at the model's present state, with the new trace of the beam.

    With `locks`, each enabled lock moves its feedback so as to hold its error signal at its present
    value. `progress` allows a bar on long work. The model is not changed.
    """
    check_for_study(model)
    added.refuse(model, "gradient")
    if model.is_built:
        raise RomhomError("The model is in the middle of a run. Call gradient between runs.")
    if locks not in (True, False):
        raise RomhomError(
            f"locks is {locks!r:.80}; give True or False, and choose locks by their `enabled`."
        )
    from romhom.finesse.gradients.totals import total_derivatives

    return total_derivatives(model, of, wrt, locks, progress)
