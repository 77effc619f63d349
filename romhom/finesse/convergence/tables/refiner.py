"""When a small model needs more fields or larger tables, and adding them."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from romhom._support.arrays import Complexes, Reals
from romhom._support.checks import warn
from romhom._support.progress import progress
from romhom.errors import RomhomWarning, UndersampledWarning
from romhom.finesse.convergence.tables.added import Added
from romhom.finesse.convergence.tables.network import Network
from romhom.finesse.convergence.tables.operators import LOW, Passage
from romhom.finesse.convergence.tables.projection import Point, Projection, Slots
from romhom.finesse.convergence.tables.solver import TableSolver

SIZES = 12, 16, 24, 32, 48, 64, 96, 128, 192, 256
_FIRST_SIZE = 32
# The residual at a root may be this many tolerances of the amplitude of its added fields,
_SHARE = 3.0
# which counts as at least this much of the amplitude that feeds the model: a carrier, or a change.
_FLOORS = 1e-2, 2e-2
# Light below this share of the source is held to an absolute error, and not a relative one.
_DARK = 1e-3
# A port that is darker than the source may be off by up to this many tolerances.
_DIM = 6.0

STALLED = (
    "converged cannot vouch for a tolerance of {:g}: the solution in high modes does not settle. "
    "Look for a nearly degenerate cavity that has no apertures, or give a larger tolerance."
)


class Refiner:
    """Holds the added fields of one model from run to run.

    With a `size`, the tables have that one. Otherwise it is chosen from the `tolerance`.
    """

    def __init__(self, tolerance: float, visible: bool, size: int | None = None) -> None:
        self.tolerance, self.visible, self._is_fixed = tolerance, visible, size is not None
        self.size = size or 0
        self.refreshes = 0
        """How often fields were added."""
        self._added: dict[str, Added] = {}
        self._own: object = None
        self._verified = 0.0
        """The `_scattered` light up to which the size is known to do."""
        self._told: set[str] = set()

    def adopt(self, network: Network, slots: Slots, names: Sequence[str]) -> None:
        """Project a new network, whose nodes have these `names`, on the fields that are at hand."""
        surfaces = {
            edge.target: edge.operator.surface
            for edge in network.edges
            if isinstance(edge.operator, Passage) and edge.operator.surface
            if edge.target in network.origins
        }
        self._mapped = [index for index, root in enumerate(network.roots) if root in surfaces]
        limits = ((each.largest_table, names[node]) for node, each in surfaces.items())
        self._largest, self._coarsest = min(limits, default=(2 * SIZES[-1], ""))
        least = 1 + max(LOW.max(), slots.n[: slots.own].max(), slots.m[: slots.own].max())
        first = max((size for size in self._sizes() if size <= _FIRST_SIZE), default=SIZES[0])
        if (own := (slots.n.tobytes(), slots.m.tobytes())) != self._own or self.size > max(
            self._largest, least + 4, SIZES[0]
        ):
            self._own, self._added, self._verified = own, {}, 0.0
            self.size = self.size if self._is_fixed else max(first, int(least) + 4)
        self._names = names
        self._project(TableSolver(network, self.size), slots)

    @property
    def reference_size(self) -> int:
        """The size of the tables against which ours are judged."""
        return max(min(max(192, 2 * self.size), 384, self._largest), self.size)

    def improve(
        self, carrier: Point, supplied: Reals, change: Point | None = None, slack: float = 1.0
    ) -> bool:
        """Mend the `projection` if it does not hold this point. Tell whether it has changed.

        `supplied` is the squared amplitude that the sources give at each frequency. A `change`,
        such as a signal's sidebands, is judged in place of the `carrier`.
        """
        fed = self._fed(carrier, supplied)
        point, source, allowed = carrier, fed, self._allowed(carrier, fed, _FLOORS[0])
        in_use = [self._at_roots(carrier) / allowed[..., None]]
        if change is not None:
            # A change counts by what it would be without the build-up that the carrier enjoys.
            bright = self._powers(carrier).sum(axis=1, keepdims=True)
            emerging = self._powers(change) * fed.sum() / np.maximum(bright, fed.sum())
            point, source = change, np.array(emerging.max())
            allowed = self._allowed(change, source, _FLOORS[1])
            allowed += change.rounding * np.sqrt(bright)
            in_use.append(self._at_roots(change) / allowed[..., None])
        residuals, built = self.projection.residuals(point)
        missed = built / np.maximum(self._allowed_build_up(point, source), allowed)
        excess = np.maximum(residuals / allowed, missed).max(axis=0, initial=0)
        if excess.max() > slack:
            self._add(point, excess, allowed, np.concatenate(in_use, axis=1))
            return True
        return change is None and slack == 1 and self._enlarge(carrier, fed)

    def tell(self, topic: str, text: str, category: type[RomhomWarning] = RomhomWarning) -> None:
        """Warn, once for each `topic`."""
        if topic not in self._told:
            self._told.add(topic)
            warn(text, category)

    def _project(self, solver: TableSolver, slots: Slots) -> None:
        roots = {self._names[root]: root for root in solver.network.roots}
        self._added = {name: each for name, each in self._added.items() if name in roots}
        self.projection = Projection(solver, slots, {roots[k]: v for k, v in self._added.items()})

    def _at_roots(self, point: Point) -> Complexes:
        return point.amplitudes[self.projection.network.roots]

    def _powers(self, point: Point, start: int = 0) -> Reals:
        amplitudes = self._at_roots(point)[..., start:]
        return np.asarray(np.vecdot(amplitudes, amplitudes).real)

    def _fed(self, carrier: Point, supplied: Reals) -> Reals:
        """Return the light that feeds the maps, by frequency. Little of a source may reach them."""
        fed = np.minimum(supplied, self._powers(carrier)[self._mapped or slice(None)].max(axis=0))
        return np.asarray(np.maximum(fed, 1e-12 * fed.max() + 1e-200))

    def _allowed(self, point: Point, fed: Reals, floor: float) -> Reals:
        """Return the residual [root, frequency] that the tolerance allows.

        A residual r beside added fields of amplitude h spoils them by r/h, and miscounts a power
        of about r·h, which a resonator feels in proportion to the power that feeds it.
        """
        high = self._powers(point, self.projection.slots.own)
        share = _SHARE * self.tolerance / np.maximum(high / (fed + 1e-200), 1)
        return np.asarray(share * (np.sqrt(high) + floor * np.sqrt(fed + 1e-200)))

    def _allowed_build_up(self, point: Point, fed: Reals) -> Reals:
        """Return the amplitude [root, frequency] that may be missing from the added fields.

        A residual that is too small to matter by itself may be in a mode that resonates.
        """
        high = self._powers(point, self.projection.slots.own)
        power = self.tolerance * np.maximum(self._powers(point), _DARK * fed)
        return np.asarray(np.sqrt(high + power) - np.sqrt(high))

    def _add(self, point: Point, excess: Reals, allowed: Reals, in_use: Complexes) -> None:
        projection, (n, m, own) = self.projection, self.projection.slots
        # Those that are nearly due come along, or each would soon take a turn of its own.
        due, solved = np.flatnonzero(excess > 0.3), []
        with progress("adding fields", due.size, self.visible) as advance:
            for frequency in due.tolist():
                accuracy = min(max(0.1 / excess[frequency], 1e-5), 0.1)
                solved.append(
                    projection.corrected(point, frequency, projection.solver, accuracy)[0]
                )
                advance()
        for index, (root, added) in enumerate(projection.added.items()):
            new = np.stack([each[root] for each in solved]) / allowed[index, due, None, None]
            new[:, n[:own], m[:own]] = 0
            amplitudes = in_use[index, :, own : own + len(added.tables)]
            self._added[self._names[root]] = added.spanning(new, amplitudes, n.size - own, 0.01)
        self.refreshes += 1
        self._project(projection.solver, projection.slots)

    def _sizes(self) -> list[int]:
        """Return those that can be judged against tables which are much larger."""
        reference = min(192 if self.tolerance >= 1e-3 else 384, self._largest)
        return [size for size in SIZES if 1.5 * size <= reference]

    def _scattered(self, carrier: Point, fed: Reals) -> Reals:
        """Return, by frequency, the light that the optics put into high modes or lose, per watt."""
        projection, total = self.projection, np.zeros(fed.size)
        for way, matrix in projection.matrices.items():
            entering = carrier.entering[way]
            leaving = entering @ matrix[: projection.slots.own].T
            total += (np.vecdot(entering, entering) - np.vecdot(leaving, leaving)).real
        return total / fed

    def _enlarge(self, carrier: Point, fed: Reals) -> bool:
        """Move to the smallest tables that agree with the largest. Tell whether they are new."""
        scattered = self._scattered(carrier, fed) * (fed > 1e-9 * fed.max())
        if self._is_fixed or scattered.max() <= max(self._verified, 1e-3 * self.tolerance):
            return False
        projection, sizes = self.projection, [s for s in self._sizes() if s >= self.size]
        strongest = [index for index in np.argsort(-scattered)[:2] if scattered[index] > 0]
        reference = max(
            int(1.5 * max(self._sizes(), default=0)), min(192, self._largest), self.size
        )
        with progress("choosing the tables", len(sizes) + 1, self.visible) as advance:
            truth = self._solved_powers(carrier, strongest, reference, advance)
            faint = np.clip(np.sqrt(fed[strongest] / (truth + 1e-200)), 1, _DIM)
            allowed = 0.6 * self.tolerance * faint * np.maximum(truth, _DARK * fed[strongest])
            for size in sizes or [self.size]:
                powers = self._powers(carrier)[:, strongest]
                if size != self.size:
                    powers = self._solved_powers(carrier, strongest, size, advance)
                gaps = abs(powers - truth)
                if (worst := float((gaps / allowed).max())) <= 1:
                    break
        self._verified = scattered.max() * float(np.clip(2 / (worst + 1e-9), 2.5, 8))
        if worst > 1 or not sizes:
            place = np.unravel_index((gaps / allowed).argmax(), gaps.shape)
            self._give_up(size, reference, int(place[0]), float(gaps[place] / truth[place]))
        if size == self.size:
            return False
        self.size, self._added = size, {k: v.enlarged(size) for k, v in self._added.items()}
        self._project(TableSolver(projection.network, size), projection.slots)
        return True

    def _solved_powers(
        self, carrier: Point, frequencies: Iterable[int], size: int, advance: Callable[[], None]
    ) -> Reals:
        """Return the powers [root, frequency] that tables of this `size` give."""
        projection = self.projection
        solver, powers = TableSolver(projection.network, size), []
        for frequency in frequencies:
            fields, reached = projection.corrected(carrier, frequency, solver, 0.02)
            powers.append([np.vdot(fields[r], fields[r]).real for r in projection.network.roots])
            if not reached:
                self.tell("stalled", STALLED.format(self.tolerance))
        advance()
        return np.transpose(powers)

    def _give_up(self, size: int, reference: int, index: int, share: float) -> None:
        self._verified = math.inf
        text = f"converged cannot vouch for a tolerance of {self.tolerance:g}: "
        if reference == max(self._largest, self.size) and self._largest < 384:
            text += (
                f"the pixels of the map at {self._coarsest} resolve only {self._largest} modes "
                "along each axis. Give that map finer pixels."
            )
            self.tell("pixels", text, UndersampledWarning)
        else:
            text += (
                f"the power at {self._names[self.projection.network.roots[index]]} still moves by "
                f"{100 * share:.2g} % between tables of {size} and {reference}. No aperture "
                "stops the light at wide angles. Add apertures, or give a larger tolerance."
            )
            self.tell("wide angles", text)
