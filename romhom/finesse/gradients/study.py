"""The stages of a gradient: the transposed solve, the knobs, the locks, and then the signals."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from romhom._support.arrays import Complexes, Reals
from romhom._support.progress import progress
from romhom.finesse.compat.private import simulated_as
from romhom.finesse.gradients import detectors, locks
from romhom.finesse.gradients.adjoint import Adjoint
from romhom.finesse.gradients.differences import Slope, Terms, joined, parted
from romhom.finesse.gradients.expressions import Dual, evaluate
from romhom.finesse.gradients.knobs import Knob
from romhom.finesse.gradients.linear import Direction, Linear
from romhom.finesse.gradients.partials import Visit, knob_slope, through_runs
from romhom.finesse.gradients.pixels import MapSlope
from romhom.finesse.gradients.request import Request
from romhom.finesse.gradients.result import Gradient, no_pixels
from romhom.finesse.gradients.signals import totals
from romhom.finesse.gradients.signals.readers import reader_of
from romhom.finesse.gradients.signals.slopes import Change, Slopes
from romhom.finesse.optics import maps
from romhom.finesse.optics.paths import map_of


class Images(NamedTuple):
    """Derivatives [row, y, x] by the pixels at `x` and `y`, for the rows of `Linear.outputs`."""

    x: Reals
    y: Reals
    rows: Reals


class Study:
    """The derivatives that a `request` asks for, by some `knobs` and by the `mapped` elements.

    A subclass may `watch` more of the simulation, and `steer` the model in its own way.
    """

    def __init__(self, request: Request, knobs: Sequence[Knob], mapped: Sequence[Any]) -> None:
        self.request, self.knobs, self._mapped = request, [*request.feedbacks, *knobs], mapped
        self._slopes: dict[Knob, list[Slope]] = {}
        self._changes: dict[Knob, Change] = {}
        self._signals: Slopes | None = None

    def run(self, visible: bool) -> Gradient:
        """Do the work. `visible` allows a bar."""
        request = self.request
        total = len(self.knobs) + (0 if request.frequencies is None else len(request.frequencies))
        with progress("gradient", total, visible) as self._advance, self._tunable() as also:
            directions, images, spectra = through_runs(request.model, self.knobs, also, self)
        locks.warn_if_far(request.held, self.adjoint.values[len(self._carriers) :])
        return self._result(directions, images, spectra)

    def watch(self, simulation: Any) -> list[Terms]:
        """Return whatever else is to be differentiated by each knob."""
        return []

    def steer(
        self, linear: Linear, watched: list[list[Slope]]
    ) -> tuple[dict[str, Direction], dict[str, Images]]:
        """Return a direction or images for each name in `wrt`. `watched` is [knob][terms]."""
        units, first = np.eye(len(self.knobs)), len(self.request.feedbacks)
        named = zip(self.knobs[first:], units[first:], strict=True)
        directions, images = {knob.name: linear.direction(unit) for knob, unit in named}, {}
        for name, element in self.request.maps.items():
            data, multipliers = map_of(element), linear.outputs()[0]
            images[name] = Images(data.x, data.y, self.maps.pop(element).transposed(multipliers))
        return directions, images

    @property
    def has_signals(self) -> bool:
        """Whether a detector reads signals or noise, once the work has begun."""
        return self._signals is not None

    def rows_asked_for(self) -> list[int]:
        """Return those rows of `Linear.outputs` that `of` names."""
        request, every = self.request, range(len(self.adjoint.multipliers))
        named = (index for index, name in enumerate(self._carriers) if name in request.of)
        feedbacks = (every[i - len(request.held)] for i in request.asked_feedbacks.values())
        return [*(row for index in named for row in every[self.adjoint.rows(index)]), *feedbacks]

    def check_signals(self, names: list[str]) -> None:
        """Refuse what cannot be done for these detectors of signals or noise."""
        if self.request.maps:
            raise no_pixels(names[0], next(iter(self.request.maps)))

    # The stages of `through_runs`.

    def begin(self, simulation: Any) -> None:
        """Sort the detectors, and solve for the carrier and its transpose."""
        request = self.request
        reads_signals = partial(detectors.reads_signals, simulation)
        self._audio = {n: each for n, each in request.detectors.items() if reads_signals(each)}
        leaves = {e.name: e for each in self._audio.values() for e in detectors.leaves(each)}
        self._carriers = {
            name: each
            for name, each in (request.detectors | leaves).items()
            if not reads_signals(each)
        }
        errors = [request.error_signal(lock) for lock in request.held]
        locks.check_of_the_carrier(request.held, list(map(reads_signals, errors)))
        offsets = [0.0] * len(self._carriers) + [lock.offset for lock in request.held]
        pixels = sum(map_of(element).opd.size for element in self._mapped)
        outputs = [*self._carriers.values(), *errors]
        self.adjoint = adjoint = Adjoint(simulation, outputs, offsets, pixels)
        locks.check_errors(request.held, adjoint.values[len(self._carriers) :])
        self.maps = {each: MapSlope(simulation, each, adjoint.fields) for each in self._mapped}
        self._terms = [Terms(adjoint.terms, adjoint.sizes, adjoint.groups), *self.watch(simulation)]
        if self._audio:
            self.check_signals(list(self._audio))
            heard = [each for each in leaves.values() if reads_signals(each)]
            request.check_signals(heard, self.knobs)
            readers = [reader_of(simulation, each) for each in heard]
            self._signals = Slopes(simulation, readers, request.hertz)
            self._terms.append(self._signals.terms)
        # Only a user's own code may give other equations once a knob is back where it was.
        elements = request.model.elements.values()
        is_plain = all(simulated_as(each) for each in request.model.components) and not any(
            (data := map_of(each)) and (maps.is_function(data) or maps.obstacle(each))
            for each in elements
        )
        self._at_rest = joined(self._terms).read(simulation) if is_plain else None

    def turn(self, knob: Knob, visit: Visit, in_first: bool) -> None:
        """Differentiate all terms at once, since they share the trace of the beam."""
        slope_of = partial(knob_slope, knob, self.adjoint, visit)
        whole = slope_of(joined(self._terms), self._at_rest if in_first else None)
        self._slopes[knob] = found = parted(whole, self._terms)
        if self._signals:

            def at_fields(read: Callable[[Any], Complexes], simulation: Any) -> Complexes:
                self.adjoint.terms(simulation)
                return read(simulation)

            self._changes[knob] = self._signals.change(
                found.pop(),
                [*knob.parameters, *knob.followers],
                lambda terms: slope_of(terms._replace(read=partial(at_fields, terms.read))),
                lambda read: visit(partial(at_fields, read)),
            )
        self._advance()

    def finish(
        self, simulation: Any
    ) -> tuple[dict[str, Direction], dict[str, Images], list[dict[str, Dual]]]:
        """Hold the locks, and take the signals along each direction."""
        self.adjoint.terms(simulation)
        slopes = [self._slopes[knob] for knob in self.knobs]
        linear = Linear(simulation, self.adjoint, [each[0] for each in slopes], self.request.held)
        directions, images = self.steer(linear, [each[1:] for each in slopes])
        if not self._signals:
            return directions, images, []
        changes, along = [self._changes[knob] for knob in self.knobs], list(directions.values())
        spectra = totals.along(linear, self._signals, changes, along, self._advance)
        return directions, images, spectra

    @contextmanager
    def _tunable(self) -> Iterator[list[Any]]:
        """Yield the parameters that the stages set themselves, and put them back afterwards."""
        frequency = self.request.model.fsig.f
        if self.request.frequencies is None:
            yield []
            return
        former, frequency.value = frequency.value, float(self.request.frequencies[0])
        try:
            yield [frequency]
        finally:
            frequency.value = former

    # The result.

    def _result(
        self,
        directions: Mapping[str, Direction],
        images: Mapping[str, Images],
        spectra: list[dict[str, Dual]],
    ) -> Gradient:
        request, adjoint, count = self.request, self.adjoint, len(directions)
        rows = np.reshape([d.rows for d in directions.values()], (count, len(adjoint.multipliers)))
        amounts = np.reshape([d.amounts for d in directions.values()], (count, len(self.knobs))).T
        found, pixels = {}, {}
        for index, name in enumerate(self._carriers):
            found[name] = Dual(adjoint.values[index], adjoint.shaped(index, rows.T))
            pixels[name] = {key: adjoint.shaped(index, each.rows) for key, each in images.items()}
        for name, index in request.asked_feedbacks.items():
            (feedback,) = request.feedbacks[index].parameters
            found[name] = Dual(np.array(float(feedback.eval())), self._rates(feedback) @ amounts)
            row = index - len(request.held)
            pixels[name] = {key: each.rows[row] for key, each in images.items()}
        for name, detector in self._audio.items():
            points = [
                detectors.composed(detector, found | readings, partial(self._leaf, amounts, hertz))
                for hertz, readings in zip(request.hertz, spectra, strict=True)
            ]
            stack = [np.array(each) for each in zip(*points, strict=True)]
            found[name] = points[0] if request.frequencies is None else Dual(*stack)
        derivatives = {
            (y, p): np.asarray(found[y].slopes)[..., index][()]
            for y in request.of
            for index, p in enumerate(directions)
        }
        derivatives |= {(y, p): image for y in request.of for p, image in pixels.get(y, {}).items()}
        return Gradient(
            request.of,
            request.wrt,
            {name: found[name].value[()] for name in request.of},
            {name: (each.x, each.y) for name, each in images.items()},
            derivatives,
            request.frequencies,
        )

    def _rates(self, parameter: Any) -> Reals:
        return np.array([knob.rate(parameter) for knob in self.knobs])

    def _leaf(self, amounts: Reals, hertz: float, term: Any) -> Dual:
        """Return a constant or a parameter of an expression, with its slopes along directions."""
        if (parameter := getattr(term, "parameter", None)) is None:
            return Dual(detectors.inexact(term.eval()))
        if parameter is self.request.model.fsig.f:
            return Dual(np.array(hertz))
        value, slopes = Dual(detectors.inexact(parameter.eval()))
        if parameter.is_symbolic:
            value, slopes = evaluate(parameter.value, partial(self._leaf, amounts, hertz))
        turned = self._rates(parameter) @ amounts
        if not turned.any():
            return Dual(value, slopes)
        return Dual(value, turned if slopes is None else slopes + turned)
