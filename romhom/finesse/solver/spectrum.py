"""The signal's equations over a sweep of its frequency, filled by us where their law is known."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from finesse import Model, components
from finesse.detectors.general import Detector

from romhom._support.arrays import Complexes, Reals
from romhom.blocks import laws
from romhom.blocks.batch import Ahead
from romhom.finesse.compat.coincidences import Coincidences
from romhom.finesse.compat.handover import shadowing
from romhom.finesse.compat.private import simulated_as
from romhom.finesse.compat.refilling import follows_signal_frequency
from romhom.finesse.reuse.links import with_dependents
from romhom.finesse.solver.checked import CheckedMatrix

_AXES = {"F_to_Z": "z", "F_to_YAW": "yaw", "F_to_PITCH": "pitch"}
# For each connection, its law and the parameters of that. These elements' other connections are
# constant, or turn by a tuning times the ratio of the frequency to the light's: as good as linear.
_LAWS: dict[type | None, dict[str, tuple[Any, ...]]] = {
    components.Space: dict.fromkeys(("P1i_P2o", "P2i_P1o"), (laws.delay, "nr", "L"))
    | dict.fromkeys(("H_P1o", "H_P2o"), (laws.mean_delay, "nr", "L")),
    components.Laser: {"SIGFRQ_P1o": (laws.integral,)},
    components.FreeMass: dict.fromkeys(_AXES, (laws.double_integral,)),
    components.Pendulum: {name: (laws.resonance, f"f{x}", f"Q{x}") for name, x in _AXES.items()},
    components.Mirror: {},
    components.Beamsplitter: {},
    components.Squeezer: {},
    components.Amplifier: {},
}
# A parameter of these may depend on the signal frequency, since it moves no carrier and no beam.
_ASIDE = Model, Detector, components.SignalGenerator, components.Squeezer, components.Filter
# Fewer frequencies do not repay the three at which Finesse fills.
_LEAST = 8
# A response of a small model saves so little at each that it needs more.
_LEAST_SMALL = 64


class Spectrum:
    """Fills the elements that have laws, and leaves the `others` to Finesse.

    Finesse's own entries at three frequencies anchor the laws, and check them.
    """

    def __init__(self, simulation: Any, frequencies: Reals, readers: list[Any]) -> None:
        self._signal = signal = simulation.signal
        self._frequencies = frequencies.tolist()
        self._settings, self._point = simulation.model_settings, -1
        moved = signal.bits(readers)
        self.elements: int = signal.bits_of(filter(_is_known, signal.elements)) & ~moved
        following = signal.bits_of(filter(follows_signal_frequency, signal.elements))
        self.others: int = (following | moved) & ~self.elements
        known = set(map(id, signal.workspaces_of(self.elements)))
        owners, blocks = signal.owned
        ours = np.array([id(workspace) in known for workspace, _ in owners] + [False])
        self._entries = laws.Sweep(signal.matrix.storage, blocks, ours[blocks], frequencies)
        self.is_right = self._entries.fit(simulation.tune_signal, lambda: _laws(owners, known))
        noisy = [each.owner for each in signal.workspaces.to_noise_refill]
        self._has_noise, self._noise_is_steady = False, not moved and all(map(_is_steady, noisy))
        self.ahead: Ahead | None = None
        if not isinstance(matrix := signal.matrix, CheckedMatrix):
            matrix.system.foresee(len(frequencies))
        elif self.is_right and not self.others and Ahead.pays(matrix.entries, len(frequencies)):
            self.ahead = Ahead(matrix.entries, self._entries)

    def fill(self, stale: int) -> bool:
        """Fill these elements at the present frequency, if the sweep has yet to pass that."""
        try:  # A frequency may come twice, and what is worked out ahead serves only going forward.
            self._point = self._frequencies.index(self._settings.fsig, max(self._point, 0))
        except ValueError:
            self._point = -1
            return False
        if others := stale & ~self.elements:
            self._signal.fill(others)
        else:
            self._signal.update_frequency_info()
        self._entries.write(self._point)
        self._signal.matrix.only_numbers = False
        return True

    def lead(self) -> None:
        """Stand for the solver's `refill`, where nothing but the frequency can have changed."""
        if not self.fill(self.others):
            self._signal.fill(self._signal.all)
        self._signal.matrix.refactor()

    def has_noise(self) -> bool:
        """Tell whether the sources of noise are filled already. If not, the caller fills them."""
        filled, self._has_noise = self._has_noise, self._noise_is_steady
        return filled

    def recall(self, vector: Complexes, transposed: bool) -> bool:
        """Turn a right-hand side into its solution, if that can be found ahead."""
        return bool(
            self.ahead and self._point >= 0 and self.ahead.solve(self._point, vector, transposed)
        )


@contextmanager
def sweeping(simulation: Any, frequencies: Reals, scanning: bool) -> Iterator[None]:
    """Inside the block, only the signal frequency may be changed, and only to these values in turn.

    `scanning` says that Finesse's loop over a sweep's points runs there.
    """
    model, validity = simulation.model, simulation.validity
    readers = [p for p in with_dependents([model.fsig.f], validity.links) if p is not model.fsig.f]
    # A function, of a map or of a symbol, could read the frequency unseen.
    unseen = validity.functions or simulation.optics.computed or simulation.changing_maps
    small = not scanning and isinstance(simulation.signal.matrix, CheckedMatrix)
    with ExitStack() as stack:
        if (
            len(frequencies) >= (_LEAST_SMALL if small else _LEAST)
            and 0 < frequencies.min() < frequencies.max()
            and all(isinstance(each.owner, _ASIDE) for each in readers)
            and not (unseen or simulation.has_memory or simulation.changes.has_pinned)
            and (not scanning or simulation.run_carrier())
            and not (signal := simulation.signal).forced_refill
        ):
            # Following the model takes longer than a small point, and may have nothing to find.
            leads = scanning and all(isinstance(each.owner, Model | Detector) for each in readers)
            leads = leads and not simulation.expressions.needs_python
            leads = leads and Coincidences(model).stay(model.fsig.f, frequencies)
            if (spectrum := Spectrum(simulation, frequencies, readers)).is_right:
                stack.callback(setattr, signal, "stale", signal.all)
                stack.enter_context(shadowing(signal, spectrum=spectrum))
                if leads:
                    simulation.settings.tally.points += len(frequencies) - 1
                    stack.callback(simulation.follow)
                    stack.enter_context(shadowing(simulation, run_carrier=lambda force: True))
                    stack.enter_context(shadowing(signal, refill=spectrum.lead))
        yield


def _is_steady(element: Any) -> bool:
    """Tell whether the element's noise is the same at any signal frequency."""
    return _is_known(element) or not follows_signal_frequency(element)


def _is_known(element: Any) -> bool:
    if isinstance(element, components.Surface) and element.mech.z.num_frequencies != 1:
        return False
    return simulated_as(element) in _LAWS


def _laws(owners: list[tuple[Any, str]], known: set[int]) -> laws.Laws:
    found: dict[tuple[Any, ...], list[int]] = {}
    for block, (workspace, connection) in enumerate(owners):
        if id(workspace) in known and (law := _LAWS[simulated_as(workspace.owner)].get(connection)):
            values = (getattr(workspace.values, name) for name in law[1:])
            found.setdefault((law[0], *values), []).append(block)
    return found
