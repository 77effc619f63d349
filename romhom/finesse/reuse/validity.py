"""Whether a change needs a new build, and why. Each answer is the reason, or "" if it does not."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from finesse.components.node import NodeType
from finesse.locks import Lock

from romhom.finesse.compat.coincidences import Coincidences, is_frequency
from romhom.finesse.optics import maps
from romhom.finesse.optics.functions import MapFunction
from romhom.finesse.optics.paths import map_of
from romhom.finesse.reuse import history
from romhom.finesse.reuse.changes import Changes
from romhom.finesse.reuse.links import moves_beams, symbolic_links, with_dependents
from romhom.finesse.reuse.retrace import Retrace
from romhom.finesse.reuse.safe import Safety


@dataclass(frozen=True)
class Request:
    """What a run asks of its build."""

    options: dict[str, Any]
    tuned: list[Any]
    """The parameters that the action may set."""
    nodes: frozenset[Any]
    """The signal nodes that the action and the detectors use."""
    wants_no_others: bool
    """Whether its result lists whatever nodes are simulated."""


class Validity:
    """Divides the parameters that may be set into `free` ones, which the build follows, and others.

    Only those on the safe list are built as tunable. The rest of an action's are `pinned`: moving
    one means a new build. So do other frequencies becoming equal, and a cavity's gaining or losing
    its stability. `wanted` parameters are left free for later runs, if that is safe.

    Elements that relax or step in time hold a state that a build would lose. An action that may
    step them gets all its parameters free, and those that a build may not follow are `unsafe`.
    """

    def __init__(
        self, model: Any, request: Request, wanted: Iterable[Any], changes: Changes
    ) -> None:
        self._model, self.request, self.links = model, request, symbolic_links(model)
        self._safety = safety = Safety(model, self.links, changes.snapshot.mentioned)
        tuned = set(map(id, request.tuned))
        self._may_step = any(each <= tuned for each in history.stepped(model))
        self.has_memory = self._may_step or history.sets_parameters(model)
        self._always_free = tuned if self._may_step else history.set_by_maps(model)
        extra = [p for p in wanted if id(p) not in tuned and safety.allows_between_runs(p)]
        extra *= not self.has_memory  # Such a build is never kept.
        self.free, self.unsafe = request.tuned + extra, list[Any]()
        self._pin(each for each in self.free if not safety.allows(each))
        self._coincidences: Coincidences | None = None
        self._mistraced: set[int] = set()

    def examine_frequencies(self) -> bool:
        """With the `free` parameters tunable, pin those that make two fields equal. Tell if any."""
        fsig, self._coincidences = self._model.fsig.f, None
        if fsig.is_tunable and fsig.value is None:
            fsig.value = 1.0  # As Finesse does.
        judged = [each for each in self.free if id(each) not in self._always_free]
        if any(each is fsig or is_frequency(each) for each in with_dependents(judged, self.links)):
            self._coincidences = Coincidences(self._model)
            return self._pin(self._causes(set(map(id, self._coincidences.merging))))
        return False

    def examine_beams(self, simulation: Any) -> bool:
        """After the first trace, pin those that a retrace would get wrong. Tell if any."""
        self.retrace = Retrace(simulation)
        self._stability = self._present_stability()
        causes = self._causes(self.retrace.missed)
        self._mistraced.update(map(id, causes))
        return self._pin(causes)

    def examine_maps(self, simulation: Any, has_lost_couplings: bool) -> None:
        """After the build, find the maps that only a build can evaluate, and settle `pinned`."""
        model = self._model
        self._has_lost_couplings = has_lost_couplings
        self.functions = [
            MapFunction(data, model)
            for element in (model.elements.values() if model.is_modal else ())
            if (data := map_of(element)) is not None
            and maps.is_function(data)
            and (self.has_memory or maps.obstacle(element))
        ]
        """Those maps."""
        for each in self.functions:
            each.has_changed([], simulation)  # Its first call gives it something to compare with.
        pinned = set(map(id, self.unsafe))
        for each in self.request.tuned if self.has_memory else ():
            # A map that sets a parameter does so for the beams and the fields of the build.
            if any(moves_beams(p) or is_frequency(p) for p in with_dependents([each], self.links)):
                pinned.add(id(each))
        self.pinned = [each for each in self.request.tuned if id(each) in pinned]

    @property
    def can_lapse(self) -> bool:
        """Whether `at_point` can ever have a reason."""
        return bool(self._coincidences or self._stability or self.functions or self.has_memory)

    def at_point(self, parameters: list[Any], simulation: Any) -> str:
        """Judge a step of the free parameters, which has changed these `parameters`."""
        if self._coincidences:
            if self._coincidences.have_changed():
                return "other frequencies have become equal"
            if self._has_lost_couplings and any(map(is_frequency, parameters)):
                return "a modulator had lost a coupling to rounding"
        if self.is_upset():
            return UPSET
        if any(each.has_changed(parameters, simulation) for each in self.functions):
            return "the function of a map gave other data"
        return ""

    def is_upset(self) -> bool:
        """Tell whether a cavity has gained or lost its stability."""
        return bool(self._stability) and self._present_stability() != self._stability

    def has_new_cavity(self) -> bool:
        """Tell whether a cavity could set a beam now that the build could not trace from."""
        then, now = (
            np.reshape(each, (-1, 2)).all(axis=1)
            for each in (self._stability, self._present_stability())
        )
        return bool((now & ~then).any())

    def unfollowed(self, parameters: list[Any]) -> dict[str, str]:
        """Return, by topic, a warning for each of the changed `parameters` that needed a build."""
        risky = (
            set(map(id, self.unsafe)) - self._mistraced - set().union(*history.stepped(self._model))
        )
        found = {p.full_name: _UNFOLLOWED.format(p.full_name) for p in parameters if id(p) in risky}
        # A changing map has Finesse retrace, even if no beam has moved.
        return found | ({"retrace": _MISTRACED} if parameters and self._mistraced else {})

    def to_keep(self, changes: Changes) -> str:
        """Judge, at the end of a run, whether all that the build has read can be watched."""
        model = self._model
        if self.has_memory:
            return "elements or maps set the model's parameters"
        if changes.unseen:
            return f"{changes.unseen}, whose changes cannot be seen"
        if any(type(each).__module__.endswith("map_detector") for each in model.detectors):
            return "a detector holds a map"
        if model.is_modal and any(map(maps.obstacle, model.elements.values())):
            return "a map is left to Finesse"
        unsafe = [each for each in self.free if not self._safety.allows_between_runs(each)]
        return f"{unsafe[0].full_name} was tunable in the run before" if unsafe else ""

    def between_runs(self, request: Request, changes: Changes, moved: list[Any]) -> str:
        """Judge a new run's `request`, given the `changes` and the parameters that have `moved`."""
        if request.options != self.request.options:
            return "the run has other options"
        if where := changes.in_structure():
            return f"something other than a parameter has changed in {where}"
        free = set(map(id, self.free))
        for each in moved + request.tuned:
            if (
                isinstance(each.owner, Lock)
                and each.name == "enabled"
                and id(each) not in self.links
            ):
                continue  # Only actions read it.
            if id(each) not in free or not isinstance(each.value, float):
                is_new = self._safety.allows_between_runs(each) and id(each) not in self._mistraced
                return f"{each.full_name} " + (_IS_NEW if is_new else IS_NOT_FOLLOWED)
        spare = self.request.nodes - request.nodes
        if not request.nodes <= self.request.nodes or spare != harmless(spare, request):
            return "the action needs other signal nodes"
        return ""

    def _causes(self, ids: set[int]) -> list[Any]:
        """Return the free parameters that move any of those with these `ids`."""
        free = self.free if ids else []
        return [p for p in free if ids & set(map(id, with_dependents([p], self.links)))]

    def _pin(self, parameters: Iterable[Any]) -> bool:
        self.unsafe += (found := list(parameters))
        dropped = set(map(id, found)) - self._always_free
        self.free = [each for each in self.free if id(each) not in dropped]
        return bool(dropped)

    def _present_stability(self) -> list[bool]:
        trips = [trip for cavity in self.retrace.cavities for trip in (cavity.ABCDx, cavity.ABCDy)]
        return [abs(trip.item(0) + trip.item(3)) < 2 for trip in trips]


UPSET = "a cavity has gained or lost its stability"
_IS_NEW = "has changed for the first time"
IS_NOT_FOLLOWED = "has changed, and a built simulation does not follow it"
_MISTRACED = (
    "Finesse retraces this model wrongly while it relaxes or steps in time, as it does a cavity in "
    "a medium, so the results are wrong. Step it in a loop of runs instead."
)
_UNFOLLOWED = (
    "{} has changed since the model began to relax or to step in time, and a built simulation may "
    "not follow it. Read the result from a run of its own."
)


def harmless(nodes: frozenset[Any], request: Request) -> frozenset[Any]:
    """Return those of the signal `nodes` that may be simulated though the request lacks them.

    An unused electrical node only adds an equation. A mechanical one switches terms on in others.
    """
    if request.wants_no_others:
        return frozenset()
    return frozenset(each for each in nodes if each.type is NodeType.ELECTRICAL)
