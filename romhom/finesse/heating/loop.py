"""The loop from light to heat to distortion and back: in time, or to its steady state."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from romhom._support.arrays import Reals
from romhom._support.checks import finite, positive, warn
from romhom._support.progress import progress
from romhom.errors import RomhomError
from romhom.finesse.compat.shortcuts import building
from romhom.finesse.gradients import Gradient
from romhom.finesse.heating.checkpoint import Checkpoint, check_fits
from romhom.finesse.heating.distortion import Distorted
from romhom.finesse.heating.mass import join
from romhom.finesse.heating.mirrors import Heated, check_loads, heat_of
from romhom.finesse.optics import added
from romhom.finesse.optics.faces import Lighting
from romhom.finesse.relocking.lock import HALVINGS, Lock, Lost, check_kept, in_halves, kept
from romhom.finesse.relocking.values import put_back, values_of
from romhom.finesse.running import run
from romhom.maps import MirrorMap
from romhom.substrate import Heat, ThermalState

_ROUNDS = 200
# A step holds its load fixed, which is too coarse if the light changes by more than this share.
_DRIFT = 0.2
# A state is not steady if one more round would move a map by this share of its height.
_UNSETTLED = 1e-3


class _Point(NamedTuple):
    """A locked model: the maps that are on it, its light, its solution and its parameters."""

    maps: list[MirrorMap]
    light: list[Lighting]
    solution: Any
    values: dict[Any, Any]


class HotModel:
    """What `heated` gives: a `model`, and the heat in its mirrors."""

    def __init__(self, model: Any, mirrors: Sequence[Heated], lock: Any, visible: bool) -> None:
        self.model = model
        self.time = 0.0
        """The seconds of all steps so far."""
        self.actuators: dict[str, Heat | None] = {}
        """A load for any mirror, by name, which adds to that of the light."""
        self._lock, self._visible = Lock(model, lock), visible
        self._masses, self._parts = join(model, mirrors, self._lock.firsts)
        self._states = [mass.mirror.substrate.cold(*mass.pixels) for mass in self._masses]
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
        try:
            in_halves(lambda start, stop: self._advance(seconds * (stop - start)))
        except Lost as failure:
            raise RomhomError(
                f"The lock is lost at t = {self.time:.6g} s, even for a step of "
                f"{seconds * 0.5**HALVINGS:.3g} s: {failure}. The model is left as it was at that "
                "time. Lower the power, correct the distortion with actuators, or set the locks' "
                "gains again."
            ) from failure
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
                if _gap(goal, present) <= tolerance:
                    self._approach(goal, 1.0)
                    self._states = states
                    return self._result()
                gap = np.concatenate(
                    [(a.height - b.height).ravel() for a, b in zip(goal, present, strict=True)]
                )
                share = self._approach(goal, share if last is None else _aitken(share, last, gap))
                last = gap
                advance()
            raise RomhomError(
                f"Light and heat do not agree to {tolerance:g} after {_ROUNDS} rounds. Give a "
                "larger tolerance or tighter locks, or follow the heating with step."
            )

    def gradient(
        self,
        of: Iterable[Any] | str,
        wrt: Iterable[Any] | str,
        *,
        patterns: Mapping[str, Mapping[str, Heat]] | None = None,
        frequencies: ArrayLike | None = None,
    ) -> Gradient:
        """Return the derivatives of the steady state, with the locks held and the light's own heat.

        Call `settle` first: a state that has not settled draws a warning.

        Parameters
        ----------
        of, frequencies
            As in `gradient`.
        wrt
            What `gradient` takes, the names of `patterns`, and names such as "ETMX.heat". The last
            gives an array [y, x], per watt into each pixel of that face, for detectors of the
            carrier. A heated element's curvature or map stands for its cold one.
        patterns
            For each name, a `Heat` for some of the mirrors and plates. Its derivative is per
            multiple of it that is added to the actuators.
        """
        added.refuse(self.model, "gradient")
        from romhom.finesse.heating.slopes.study import Asked, HotStudy

        self._check()
        named, names = {} if patterns is None else patterns, list(self.states)
        asked = Asked(self.model, names, self._lock.held(), of, wrt, named, frequencies)
        self._start()
        loads, states = self._loads(), self._after(math.inf)
        if (gap := _gap(self._maps(states), self._point.maps)) > _UNSETTLED:
            warn(
                f"The heat has not settled: one more round would move a map by {gap:.2g} of its "
                "height, so these are not the derivatives of a steady state. Call settle first."
            )
        with self._undoing(always=True):
            for part, thermal in zip(self._parts, self._point.maps, strict=True):
                # The least heat gives a cold element a map, and with it the substrate's edge.
                if not part.spot_size and any(asked.heats(each.mass) for each in part.sources):
                    part.apply(thermal, self._spot_size(part))
            warm = [part for part in self._parts if part.spot_size]
            return HotStudy(asked, self._masses, warm, self._states, loads).run(self._visible)

    def checkpoint(self) -> Checkpoint:
        """Return the states, the time, the actuators and the locks' feedbacks, as a value."""
        self._check()
        return Checkpoint(
            self.time,
            self.states,
            {name: load for name, load in self.actuators.items() if load is not None},
            {each.full_name: float(each.eval()) for each in self._lock.firsts},
            {part.element.name: part.spot_size for part in self._parts if part.spot_size},
        )

    def restore(self, checkpoint: Checkpoint) -> None:
        """Go back, or on, to a `checkpoint` of the same mirrors and pixels.

        The model's other parameters, such as the laser's power, stay as they are. The next `step`
        or `settle` locks it.
        """
        self._check_open()
        check_fits(checkpoint, self.states, self.model, self._lock.firsts)
        states = [checkpoint.states[name] for name in self.states]
        for part in self._parts:
            part.adopt_edits()
        maps = self._maps(states)
        spot_sizes = [checkpoint.spot_sizes.get(part.element.name, 0.0) for part in self._parts]
        for part, thermal, spot_size in zip(self._parts, maps, spot_sizes, strict=True):
            if thermal.height.any() and not spot_size:
                raise RomhomError(
                    f"The checkpoint was taken with no heat on {part.element.name}. Give heated "
                    "the mirrors and lenses that it was taken with."
                )
        self._distort(maps, spot_sizes)
        # A lock that first ran after the checkpoint was taken goes back too.
        feedbacks = {self.model.get(name): value for name, value in checkpoint.feedbacks.items()}
        for parameter in feedbacks:
            self._lock.firsts.setdefault(parameter, parameter.value)
        put_back(self._lock.firsts | feedbacks)
        self._states, self.time = states, checkpoint.time
        self.actuators = dict(checkpoint.actuators)

    def close(self) -> None:
        """Take the heat off the model. `heated` does so at the end of its block."""
        self._closed = True
        put_back(self._lock.firsts)
        for part in self._parts:
            part.restore()

    def _check_open(self) -> None:
        if self._closed:
            raise RomhomError("The heated block has ended. Call step and settle inside it.")

    def _check(self) -> None:
        self._check_open()
        check_loads("actuators", self.actuators, list(self.states))

    def _start(self) -> None:
        """Lock the model as it is now, since anything may have been set since the last step."""
        self._check()
        if [part for part in self._parts if part.adopt_edits()]:
            self._distort(self._maps(self._states), [part.spot_size for part in self._parts])
        try:
            self._point = self._locked(self._maps(self._states))
        except Lost as failure:
            raise RomhomError(
                f"The lock fails at t = {self.time:g} s, before any more heat is added: {failure}. "
                "Start from an operating point. A lock's gain follows the laser's power, so set "
                "the gains again after a change of power."
            ) from failure

    def _advance(self, seconds: float) -> None:
        states, before = self._after(seconds), self._point.light
        self._move(self._maps(states))
        self._states, self.time = states, self.time + seconds
        if (share := kept(_powers(before), _powers(self._point.light))) < 1 - _DRIFT:
            warn(
                f"The light on a heated mirror changed by a factor of {1 / share:.3g} within "
                f"a step of {seconds:g} s, whose heat is that of its start. Take shorter steps."
            )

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
            self._distort(maps, list(map(self._spot_size, self._parts)))
            self._point = self._locked(maps, self._point.light if self._lock.action else None)

    def _spot_size(self, part: Distorted) -> float:
        return self._point.light[part.sources[0].mass].front_in.spot_size

    @contextmanager
    def _undoing(self, always: bool = False) -> Iterator[None]:
        """Put the model back as it is now, if the block fails or `always`."""
        point, saved, undo = self._point, [part.saved() for part in self._parts], True
        try:
            yield
            undo = always
        finally:
            if undo:
                self._point = point
                for part, each in zip(self._parts, saved, strict=True):
                    part.put(*each)
                put_back(point.values)

    def _distort(self, maps: list[MirrorMap], spot_sizes: list[float]) -> None:
        for part, thermal, spot_size in zip(self._parts, maps, spot_sizes, strict=True):
            if thermal.height.any():
                part.apply(thermal, spot_size)
            else:
                part.cool()

    def _locked(self, maps: list[MirrorMap], before: list[Lighting] | None = None) -> _Point:
        """Lock, and see that the light has not jumped from what it was `before`."""

        def read(simulation: Any) -> list[Lighting]:
            with building(self.model):  # Finesse would list all nodes for each beam.
                light = [mass.lighting(simulation) for mass in self._masses]
            if before:
                check_kept(_powers(before), _powers(light))
            return light

        return _Point(maps, *self._lock.run(read), values_of(self.model))

    def _loads(self) -> list[Heat]:
        return [
            heat_of(mass.mirror, light, state.x, state.y)
            + (self.actuators.get(mass.mirror.name) or Heat())
            for mass, state, light in zip(
                self._masses, self._states, self._point.light, strict=True
            )
        ]

    def _after(self, seconds: float) -> list[ThermalState]:
        pairs = zip(self._states, self._loads(), strict=True)
        return [state.after(seconds, load) for state, load in pairs]

    def _maps(self, states: list[ThermalState]) -> list[MirrorMap]:
        return [part.thermal(states) for part in self._parts]

    def _result(self) -> Any:
        return self._point.solution if self.model.analysis is None else run(self.model)


def _duration(seconds: float) -> float:
    if (isinstance(seconds, float) and seconds == math.inf) or finite("seconds", seconds, "s") < 0:
        raise RomhomError(
            f"seconds is {seconds}; give a finite time of 0 or more, or call settle for the "
            "steady state."
        )
    return finite("seconds", seconds, "s")


def _gap(goal: list[MirrorMap], present: list[MirrorMap]) -> float:
    """Return the largest share of its height by which a map is off its goal."""
    shares = [0.0]
    for end, start in zip(goal, present, strict=True):
        if gap := abs(end.height - start.height).max():
            shares.append(gap / height if (height := abs(end.height).max()) else math.inf)
    return max(shares)


def _powers(light: list[Lighting]) -> Reals:
    return np.array([each.front_in.powers.sum() for each in light])


def _aitken(share: float, last: Reals, gap: Reals) -> float:
    """Return the share of `gap` that would close it, if that `share` of the `last` one led here.

    This is the relaxation of Irons and Tuck, kept from running backwards or more than doubling.
    """
    change = gap - last
    closing = -float(last @ change)
    return min(share * (min(closing / float(change @ change), 2) if closing > 0 else 2), 2)
