"""The loop from light to heat to distortion and back: in time, or to its steady state."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from romhom._support.arrays import Reals
from romhom._support.checks import finite, positive, warn
from romhom._support.progress import progress
from romhom.errors import RomhomError
from romhom.finesse.compat.shortcuts import building
from romhom.finesse.heating.locking import Lock, Lost
from romhom.finesse.heating.mass import join
from romhom.finesse.heating.mirrors import HeatedMirror, heat_of
from romhom.finesse.heating.values import put_back, values_of
from romhom.finesse.optics.faces import Lighting
from romhom.finesse.running import run
from romhom.maps import MirrorMap
from romhom.substrate import Heat, ThermalState

HALVINGS = 10
"""A step whose lock fails is halved this often before the lock counts as lost."""
_ROUNDS = 200
# An error signal also vanishes with the light. A lock that keeps less than this share has slipped.
_KEPT = 0.5
# A step holds its load fixed, which is too coarse if the light changes by more than this share.
_DRIFT = 0.2
# Neither limit applies to a mirror with less than this share of the light on the brightest.
_DARK = 1e-3


class _Point(NamedTuple):
    """A locked model: the maps that are on it, its light, its solution and its parameters."""

    maps: list[MirrorMap]
    light: list[Lighting]
    solution: Any
    values: dict[Any, Any]


class HotModel:
    """What `heated` gives: a `model`, and the heat in its mirrors."""

    def __init__(
        self, model: Any, mirrors: Sequence[HeatedMirror], lock: Any, visible: bool
    ) -> None:
        self.model = model
        self.time = 0.0
        """The seconds of all steps so far."""
        self.actuators: dict[str, Heat | None] = {}
        """A load for any mirror, by name, which adds to that of the light."""
        self._lock, self._visible = Lock(model, lock), visible
        self._masses = masses = join(model, mirrors, self._lock.firsts)
        self._parts = [(index, part) for index, m in enumerate(masses) for part in m.parts.values()]
        self._states = [mass.mirror.substrate.cold(*mass.pixels) for mass in masses]
        self._closed = False

    @property
    def states(self) -> Mapping[str, ThermalState]:
        """The state of each mirror's substrate, by name."""
        names = (mass.mirror.name for mass in self._masses)
        return MappingProxyType(dict(zip(names, self._states, strict=True)))

    def step(self, seconds: float) -> Any:
        """Heat for `seconds` with the present light, distort, relock, and return `model.run()`.

        If the lock fails, the step is taken in halves. If it is lost, the error gives the time,
        and the model and `states` stay as they last were in lock.
        """
        seconds = _duration(seconds)
        self._start()
        self._advance(seconds, HALVINGS)
        return self._result()

    def steps(self, durations: Iterable[float]) -> Iterator[Any]:
        """Yield `step` for each of the `durations`, and show the progress if that takes long."""
        if not isinstance(durations, Iterable):
            raise RomhomError(f"durations is {durations!r:.60}; give a list, as in [60.0] * 100.")
        checked = [_duration(seconds) for seconds in durations]
        with progress("heating", len(checked), self._visible) as advance:
            for seconds in checked:
                yield self.step(seconds)
                advance()

    def settle(self, tolerance: float = 1e-5) -> Any:
        """Go to the steady state in which light and heat agree, and return `model.run()`.

        They agree when one more round would move no map by `tolerance` of its height. If there is
        no such state in lock, the error leaves the model and `states` as they were.
        """
        tolerance = positive("tolerance", tolerance, "")
        self._start()
        with self._undoing(), progress("settling", _ROUNDS, self._visible) as advance:
            share, last = 1.0, None
            for _ in range(_ROUNDS):
                states = self._after(math.inf)
                goal, present = self._maps(states), self._point.maps
                gaps = [a.height - b.height for a, b in zip(goal, present, strict=True)]
                pairs = zip(gaps, goal, strict=True)
                if all(abs(gap).max() <= tolerance * abs(end.height).max() for gap, end in pairs):
                    self._approach(goal, 1.0)
                    self._states = states
                    return self._result()
                gap = np.concatenate([each.ravel() for each in gaps])
                share = self._approach(goal, share if last is None else _aitken(share, last, gap))
                last = gap
                advance()
            raise RomhomError(
                f"Light and heat do not agree to {tolerance:g} after {_ROUNDS} rounds. Give a "
                "larger tolerance or tighter locks, or follow the heating with step."
            )

    def close(self) -> None:
        """Take the heat off the model. `heated` does so at the end of its block."""
        self._closed = True
        put_back(self._lock.firsts)
        for _, part in self._parts:
            part.restore()

    def _start(self) -> None:
        """Lock the model as it is now, since anything may have been set since the last step."""
        if self._closed:
            raise RomhomError("The heated block has ended. Call step and settle inside it.")
        for name, load in self.actuators.items():
            if name not in self.states or not isinstance(load, Heat | None):
                raise RomhomError(
                    f"actuators[{name!r:.60}] is a {type(load).__name__}. Give a Heat, for one of: "
                    f"{', '.join(self.states)}."
                )
        if [part for _, part in self._parts if part.adopt_edits()]:
            self._distort(self._maps(self._states))
        values = values_of(self.model)
        try:
            self._point = self._locked(self._maps(self._states))
        except Lost as failure:
            put_back(values)
            raise RomhomError(
                f"The lock fails at t = {self.time:g} s, before any more heat is added: {failure}. "
                "Start from an operating point. A lock's gain follows the laser's power, so set "
                "the gains again after a change of power."
            ) from failure

    def _advance(self, seconds: float, halvings: int) -> None:
        states, before = self._after(seconds), self._point.light
        try:
            self._move(self._maps(states))
        except Lost as failure:
            if not halvings:
                raise RomhomError(
                    f"The lock is lost at t = {self.time:.6g} s, even for a step of {seconds:.3g} "
                    f"s: {failure}. The model is left as it was at that time. Lower the power, "
                    "correct the distortion with actuators, or set the locks' gains again."
                ) from failure
        else:
            self._states, self.time = states, self.time + seconds
            if (kept := _kept(before, self._point.light)) < 1 - _DRIFT:
                warn(
                    f"The light on a heated mirror changed by a factor of {1 / kept:.3g} within "
                    f"a step of {seconds:g} s, whose heat is that of its start. Take shorter steps."
                )
            return
        for _ in range(2):
            self._advance(seconds / 2, halvings - 1)

    def _approach(self, goal: list[MirrorMap], share: float) -> float:
        """Move the maps by that `share` of the way, or less if the lock fails. Return how far."""
        start = self._point.maps
        while True:
            try:
                self._move([a * (b - a).scaled(share) for a, b in zip(start, goal, strict=True)])
            except Lost as failure:
                if (share := share / 2) < 0.5**HALVINGS:
                    raise RomhomError(
                        f"The lock is lost on the way to the steady state: {failure}. The model is "
                        f"left as it was at t = {self.time:g} s. Use step to see when that happens."
                    ) from failure
            else:
                return share

    def _move(self, maps: list[MirrorMap]) -> None:
        """Put `maps` on the model and lock it, or raise and leave it as it was."""
        with self._undoing():
            self._distort(maps)
            point = self._locked(maps)
            if self._lock.action and _kept(self._point.light, point.light) < _KEPT:
                raise Lost("the light on a heated mirror jumps")
            self._point = point

    @contextmanager
    def _undoing(self) -> Iterator[None]:
        point, saved = self._point, [part.saved() for _, part in self._parts]
        try:
            yield
        except BaseException:
            self._point = point
            for (_, part), each in zip(self._parts, saved, strict=True):
                part.put(*each)
            put_back(point.values)
            raise

    def _distort(self, maps: list[MirrorMap]) -> None:
        for (index, part), thermal in zip(self._parts, maps, strict=True):
            if thermal.height.any():
                part.apply(thermal, self._point.light[index].front_in.spot_size)
            else:
                part.cool()

    def _locked(self, maps: list[MirrorMap]) -> _Point:
        light, solution = self._lock.run(self._lighting)
        return _Point(maps, light, solution, values_of(self.model))

    def _lighting(self, simulation: Any) -> list[Lighting]:
        with building(self.model):  # Finesse would list all nodes for each beam.
            return [mass.lighting(simulation) for mass in self._masses]

    def _after(self, seconds: float) -> list[ThermalState]:
        states = []
        for mass, state, light in zip(self._masses, self._states, self._point.light, strict=True):
            load = heat_of(mass.mirror, light, state.x, state.y)
            states.append(
                state.after(seconds, load + (self.actuators.get(mass.mirror.name) or Heat()))
            )
        return states

    def _maps(self, states: list[ThermalState]) -> list[MirrorMap]:
        pairs = zip(self._masses, states, strict=True)
        return [each for mass, state in pairs for each in mass.maps(state)]

    def _result(self) -> Any:
        return self._point.solution if self.model.analysis is None else run(self.model)


def _duration(seconds: float) -> float:
    if (isinstance(seconds, float) and seconds == math.inf) or finite("seconds", seconds, "s") < 0:
        raise RomhomError(
            f"seconds is {seconds}; give a finite time of 0 or more, or call settle for the "
            "steady state."
        )
    return finite("seconds", seconds, "s")


def _kept(before: list[Lighting], after: list[Lighting]) -> float:
    """Return the smaller of a mirror's two powers over the larger, for the worst mirror."""
    powers = np.array([[each.front_in.powers.sum() for each in light] for light in (before, after)])
    lit = powers[:, powers.max(axis=0) > _DARK * powers.max()]
    return float((lit.min(axis=0) / lit.max(axis=0)).min(initial=1.0))


def _aitken(share: float, last: Reals, gap: Reals) -> float:
    """Return the share of `gap` that would close it, if that `share` of the `last` one led here.

    This is the relaxation of Irons and Tuck, kept from running backwards or more than doubling.
    """
    change = gap - last
    closing = -float(last @ change)
    return min(share * (min(closing / float(change @ change), 2) if closing > 0 else 2), 2)
