"""How the signal's equations change along a direction, at every frequency.

Filling them at each frequency for each parameter would cost as much as differences of runs. But
most entries do not depend on the frequency, and those of a space or a laser depend on it through a
factor that only the element's own parameters can change. So one frequency gives their slopes at
all. The few entries for which it does not are differentiated at each frequency.
"""

from collections.abc import Callable, Collection, Iterable
from typing import Any, NamedTuple

import numpy as np
from finesse import components
from finesse.detectors.general import Detector

from romhom._support.arrays import Complexes, Indices, Reals
from romhom.errors import RomhomError
from romhom.finesse.compat.private import simulated_as
from romhom.finesse.compat.refilling import follows_signal_frequency
from romhom.finesse.gradients.differences import Inadmissible, Slope, Terms
from romhom.finesse.gradients.signals.entries import Entries
from romhom.finesse.gradients.signals.readers import Reader
from romhom.finesse.relocking.values import references
from romhom.maps.grid.sampling import Mask

# A surface's tuning turns a sideband by its share of the light's frequency: 1e-11 at 3 kHz.
_STEADY = (
    components.Mirror,
    components.Beamsplitter,
    components.Squeezer,
    components.SignalGenerator,
)
_FACTORED = components.Space, components.Laser
_FREQUENCIES = "f", "f1", "f2"


class Change(NamedTuple):
    """The slope of the vector at the first frequency, and at each for the entries that `vary`."""

    first: Slope
    vary: Indices
    each: Complexes
    """Indexed [frequency, entry of `vary`]."""


class Slopes:
    """The vector of a simulation's `Entries`, followed by the coefficients of the `readers`."""

    def __init__(self, simulation: Any, readers: list[Reader], frequencies: Reals) -> None:
        self.readers, self.frequencies, self._model = readers, frequencies, simulation.model
        self._with_noise = any(reader.has_variance for reader in readers)
        self._entries = entries = Entries(simulation, self._with_noise)
        self._size = entries.size
        self.tune(0)
        at_first = self._read(simulation)
        groups = [reader.coefficients(entries) for reader in readers]
        ends = entries.size + np.cumsum([0, *(sum(map(len, each)) for each in groups)])
        self.of_readers = list(map(slice, ends, ends[1:]))
        """Where each reader's coefficients are."""
        self.size = at_first.size
        firsts = [np.arange(len(group)) == 0 for each in groups for group in each]
        self._groups = np.cumsum(np.concatenate([entries.firsts, *firsts]))
        self._are_shares = self._padded(entries.are_shares)
        self.terms = Terms(
            self._read, _sizes(at_first, self._groups, self._are_shares), self._groups
        )
        """The vector at the first frequency."""

        known = [each for each in entries.signal.elements if simulated_as(each) in _FACTORED]
        self.factored = np.flatnonzero(entries.of_connections(known))
        """The entries whose slopes depend on the frequency as they do themselves."""
        self._holding_carrier = [each for each in known if each in entries.followers]
        self._varying = self._find_varying(entries) if len(frequencies) > 1 else {}

    def entries(self, simulation: Any) -> Entries:
        """Return those of the simulation's present build."""
        if self._entries.signal is not simulation.signal:
            self._entries = Entries(simulation, self._with_noise)
        if self._entries.size != self._size:
            raise Inadmissible("the signal's equations change their form")
        return self._entries

    def tune(self, index: int) -> None:
        """Give the model the frequency of that index."""
        if float(self._model.fsig.f.eval()) != self.frequencies[index]:
            self._model.fsig.f.value = float(self.frequencies[index])

    def factors(self, simulation: Any) -> Complexes:
        """Return the `factored` entries as last filled, for a carrier that is nowhere 0."""
        entries = self.entries(simulation)
        if not (holding := entries.signal.bits_of(self._holding_carrier)):
            return entries.read(self.factored)
        shown = np.asarray(simulation.carrier.out_view)
        fields, shown[:] = shown.copy(), 1
        try:
            entries.refill_only(holding)
            return entries.read(self.factored)
        finally:
            shown[:] = fields
            entries.refill_only(holding)

    def change(
        self, first: Slope, moved: Collection[Any], slope_of: Callable[[Terms], Slope], at_rest: Any
    ) -> Change:
        """Complete the slope at the `first` frequency, of a direction that has `moved` parameters.

        `slope_of` differentiates along it, and `at_rest` reads any `Terms` where it starts.
        """
        owners, touched = {id(each.owner) for each in moved}, np.zeros(self.size, bool)
        touched[first.entries] = True
        chosen = [
            element
            for element, marked in self._varying.items()
            if id(element) in owners
            or (simulated_as(element) not in _FACTORED and touched[marked].any())
        ]
        vary = np.unique(np.concatenate([np.arange(0), *(self._varying[e] for e in chosen)]))
        each = np.zeros((len(self.frequencies), vary.size), np.complex128)
        if not vary.size:
            return Change(first, vary, each)

        def read(simulation: Any) -> Complexes:
            return self._read_at_each(simulation, chosen, vary)

        count = len(self.frequencies)
        groups = np.add.outer(np.arange(count) * (self._groups[-1] + 1), self._groups[vary]).ravel()
        sizes = _sizes(at_rest(read), groups, np.tile(self._are_shares[vary], count))
        found = slope_of(Terms(read, sizes, groups))
        each.flat[found.entries] = found.values
        others = ~np.isin(first.entries, vary)
        rest = Slope(first.entries[others], first.values[others], first.errors[others])
        return Change(rest, vary, each)

    def _read(self, simulation: Any) -> Complexes:
        entries = self.entries(simulation)
        entries.refill()
        return np.concatenate([entries.read(), self._coefficients(entries)])

    def _coefficients(self, entries: Entries) -> Complexes:
        groups = (group for reader in self.readers for group in reader.coefficients(entries))
        return np.concatenate([np.empty(0, np.complex128), *groups])

    def _read_at_each(self, simulation: Any, elements: Iterable[Any], vary: Indices) -> Complexes:
        entries, rows = self.entries(simulation), []
        bits, split = entries.signal.bits_of(elements), vary.searchsorted(entries.size)
        try:
            for index in range(len(self.frequencies)):
                self.tune(index)
                entries.refill_only(bits)
                rows.append(entries.read(vary[:split]))
                if split < vary.size:
                    rows.append(self._coefficients(entries)[vary[split:] - entries.size])
        finally:
            self.tune(0)
        return np.concatenate(rows)

    def _find_varying(self, entries: Entries) -> dict[Any, Indices]:
        """Return the entries of each element that may depend on the frequency in its own way."""
        varying = {
            element: np.flatnonzero(entries.of_connections([element]))
            for element in entries.signal.elements
            if simulated_as(element) is components.Space
            or (
                simulated_as(element) not in (*_STEADY, components.Laser)
                and (simulated_as(element) is components.Wire or follows_signal_frequency(element))
            )
        }
        places = {r.detector: at for r, at in zip(self.readers, self.of_readers, strict=True)}
        for parameter in self._model.all_parameters:
            if self._model.fsig.f.full_name not in references(parameter.value):
                continue
            if isinstance(owner := parameter.owner, Detector):
                if owner in places and parameter.name not in _FREQUENCIES:
                    varying[owner] = np.arange(self.size)[places[owner]]
            elif isinstance(owner, components.Squeezer) or not getattr(owner, "optical_nodes", ()):
                if isinstance(owner, components.Connector):
                    marked = entries.of_connections([owner]) | entries.at_nodes(owner)
                    varying[owner] = np.flatnonzero(marked)
            else:
                raise RomhomError(
                    f"{parameter.full_name} depends on fsig, so the carrier may change with the "
                    "frequency. Leave frequencies out, and call gradient for each value of fsig."
                )
        return varying

    def _padded(self, marked: Mask) -> Mask:
        return np.pad(marked, (0, self.size - marked.size))


def _sizes(values: Complexes, groups: Indices, are_shares: Mask) -> Reals:
    """Return what the rounding of each entry is relative to: the largest of its group."""
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    sizes = np.repeat(np.maximum.reduceat(abs(values), starts), np.diff(starts, append=values.size))
    return np.asarray(np.where(are_shares | (sizes == 0), np.maximum(sizes, 1), sizes))
