"""Derivatives of a Finesse model's detectors, by one transposed solve for each."""

from collections.abc import Iterable
from typing import Any

from numpy.typing import ArrayLike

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
    frequencies: ArrayLike | None = None,
    progress: bool = True,
) -> Gradient:
    """Return the derivative of each detector in `of` with respect to each name in `wrt`.

    These are the derivatives of what Finesse computes at the model's present state, with the new
    trace of the beam. The model is not changed.

    Parameters
    ----------
    model
        A `finesse.Model`.
    of
        Detectors of the carrier, of signals or of quantum noise, as in "Px" or "REFL9_I", and
        with `locks` their feedbacks, as in "DARM.DC".
    wrt
        Parameters, variables and maps, as in "ETMX.Rcx", "loss" or "ETMX.surface_map".
    locks
        Whether each enabled lock moves its feedback so as to hold its error signal at its present
        value.
    frequencies
        In hertz. A detector of signals or noise then gives an array [frequency]. Without them it
        gives one number, at the model's own `fsig`.
    progress
        Whether long work may show a bar.

    Raises
    ------
    RomhomError
        For what has no derivative, by name, and for a signal or a noise by a map's pixels.
    """
    check_for_study(model)
    added.refuse(model, "gradient")
    if model.is_built:
        raise RomhomError("The model is in the middle of a run. Call gradient between runs.")
    if locks not in (True, False):
        raise RomhomError(
            f"locks is {locks!r:.80}; give True or False, and choose locks by their `enabled`."
        )
    from romhom.finesse.gradients.locks import enabled_locks
    from romhom.finesse.gradients.request import Request
    from romhom.finesse.gradients.study import Study

    request = Request(model, of, wrt, enabled_locks(model) if locks else [], frequencies)
    return Study(request, request.knobs, list(request.maps.values())).run(progress)
