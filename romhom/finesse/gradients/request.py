"""What a user asks of a gradient, checked, with the model's own objects for the names."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
from finesse.parameter import deref

from romhom._support.arrays import Reals, read_only
from romhom._support.checks import finite_array
from romhom.errors import RomhomError
from romhom.finesse.compat.private import refresh_ray_matrices
from romhom.finesse.gradients import detectors, pixels
from romhom.finesse.gradients.knobs import Knob
from romhom.finesse.relocking.names import find_parameters, look_up, mapped_element, unknown
from romhom.finesse.relocking.values import references
from romhom.finesse.reuse.history import has_memory


class Request:
    """The derivatives `of` some names `wrt` others, while the `held` locks hold.

    Those of `wrt` that are `foreign` are left to the caller.
    """

    def __init__(
        self,
        model: Any,
        of: Any,
        wrt: Any,
        held: Sequence[Any],
        frequencies: Any,
        foreign: Collection[str] = (),
    ) -> None:
        self.model, self.held, links = model, held, model.symbolic_network
        self.of, self.wrt = _listed("of", of), _listed("wrt", wrt)
        self.frequencies = None if frequencies is None else _frequencies(frequencies)
        self.feedbacks = [Knob.of(e.feedback.full_name, [deref(e.feedback)], links) for e in held]
        self.asked_feedbacks = {
            name: index for name in self.of if (index := self._feedback(name)) is not None
        }
        """For each feedback in `of`, the number of its lock."""
        self.detectors = {n: _detector(model, n) for n in self.of if n not in self.asked_feedbacks}
        names = [name for name in self.wrt if name not in foreign]
        self.maps = {name: element for name in names if (element := mapped_element(model, name))}
        for name, element in self.maps.items():
            pixels.check_map(name, element, model)
        self.knobs = [
            Knob.of(name, find_parameters(model, "wrt", name), links)
            for name in names
            if name not in self.maps
        ]
        if frequencies is not None:
            _check_same_at_all_frequencies(model, [*self.feedbacks, *self.knobs])
        _check_stable(model, self.of, self.wrt)
        _check_no_memory(model)

    @property
    def hertz(self) -> Reals:
        """The `frequencies`, or else the model's own."""
        own = self.model.fsig.f.eval()
        return np.array([own], float) if self.frequencies is None else self.frequencies

    def error_signal(self, lock: Any) -> Any:
        """Return the detector that a lock reads."""
        return _detector(self.model, lock.error_signal.name)

    def check_signals(self, heard: Iterable[Any], knobs: Iterable[Knob]) -> None:
        """Refuse whatever keeps these detectors of signals from following the frequency."""
        fsig = self.model.fsig.f
        for knob in knobs:
            if any(each is fsig for each in (*knob.parameters, *knob.followers)):
                raise RomhomError(
                    f"{knob.name} sets the signal's frequency, by which nothing is differentiated. "
                    "Give close frequencies, and take the differences of the values."
                )
        for detector in heard if self.frequencies is not None else ():
            if not isinstance(detector, detectors.DEMODULATING):
                continue
            if not any(fsig.full_name in references(each.value) for each in detector.parameters):
                raise RomhomError(
                    f"{detector.name} reads a signal at a fixed frequency. Write f=fsig in it."
                )

    def _feedback(self, name: str) -> int | None:
        """Return the number of the lock whose feedback has that name, if one has."""
        found = look_up(self.model, name)
        if found is None or detectors.is_detector(found):
            return None
        for lock in self.model.locks:
            feedback = deref(lock.feedback)
            if found is feedback or (found is feedback.owner and feedback.name in ("DC", "value")):
                held = [deref(each.feedback) is feedback for each in self.held]
                if not any(held):
                    raise RomhomError(
                        f"of holds {name}, the feedback of {lock.name}, which is not held. Enable "
                        "that lock, and give locks=True or run it in heated."
                    )
                return held.index(True)
        return None


def _listed(keyword: str, given: Any) -> tuple[str, ...]:
    """Return the names in `given`, which may hold the elements or parameters themselves."""
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    names = [getattr(item, "full_name", None) or getattr(item, "name", item) for item in items]
    if not names or not all(isinstance(name, str) for name in names):
        raise RomhomError(f"{keyword} is {given!r:.80}; give a list of one or more names.")
    if twice := [name for name in names if names.count(name) > 1]:
        raise RomhomError(f"{keyword} holds {twice[0]!r:.80} twice; give each name once.")
    return tuple(names)


def _detector(model: Any, name: str) -> Any:
    """Return the detector of that name, if it is of a kind that can be differentiated."""
    found = look_up(model, name)
    if not detectors.is_detector(found):
        known = [each.name for each in model.elements.values() if detectors.is_detector(each)]
        raise unknown("of", name, "detector or lock's feedback", known)
    detectors.leaves(found)
    return found


def _frequencies(given: Any) -> Reals:
    hertz = np.atleast_1d(finite_array("frequencies", given, "give them in hertz", "Hz"))
    if hertz.ndim != 1 or not hertz.size or hertz.min() <= 0:
        raise RomhomError(f"frequencies is {given!r:.80}; give a list of hertz above 0.")
    return read_only(hertz)


def _check_same_at_all_frequencies(model: Any, knobs: Iterable[Knob]) -> None:
    """A knob's expression is a plain number while it is turned, and would stop following fsig."""
    for knob in knobs:
        if any(model.fsig.f.full_name in references(each.value) for each in knob.parameters):
            raise RomhomError(
                f"{knob.name} is an expression of fsig, so it has no one value at all frequencies. "
                "Put a variable into that expression, and name the variable in wrt."
            )


def _check_stable(model: Any, of: tuple[str, ...], wrt: tuple[str, ...]) -> None:
    refresh_ray_matrices(model)
    unstable = [each for each in model.cavities if model.is_modal and not each.is_stable]
    # Finesse leaves an unstable cavity out, and traces from whatever else sets a beam.
    if unstable and len(unstable) == len(model.cavities) and not model.gausses:
        cavity = unstable[0]
        raise RomhomError(
            f"{cavity.name} is unstable, with g = {cavity.gx:.6g} along x and {cavity.gy:.6g} "
            f"along y, and nothing else sets a beam, so {', '.join(of):.80} cannot be "
            f"differentiated with respect to {', '.join(wrt):.80}. Bring g between 0 and 1."
        )


def _check_no_memory(model: Any) -> None:
    if has_memory(model):
        raise RomhomError(
            "This model sets its own parameters as it runs, by a map's put_focal_length or an "
            "element that relaxes, so its outputs depend on its history and have no derivative. "
            "Set those parameters yourself."
        )
