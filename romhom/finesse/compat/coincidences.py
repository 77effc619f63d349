"""Which frequencies are equal: Finesse settles that on building, and a sweep can change it.

It decides which lasers interfere, which fields a modulator joins, and what a detector reads.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from finesse.components import Laser, Modulator, Squeezer
from finesse.components.frequency_loss import FrequencyLoss
from finesse.components.readout import ReadoutRF
from finesse.detectors.general import Detector
from finesse.frequency import Frequency, FrequencyContainer
from finesse.parameter import ParameterRef

from romhom._support.arrays import Reals

# Two frequencies that agree to this share of their terms are the same.
_ROUNDING = 1e-15


def is_frequency(parameter: Any) -> bool:
    """Tell whether Finesse compares the parameter with the frequencies of the light."""
    kinds = Laser, Squeezer, Modulator, FrequencyLoss, ReadoutRF, Detector
    return parameter.name in ("f", "f1", "f2") and isinstance(parameter.owner, kinds)


def following_carriers(sidebands: Any, carriers: Any, fsig: Any) -> Any:
    """Return signal sidebands that move with their carriers. Finesse's stay where they were."""
    if not any(each.symbol.is_changing for each in carriers.frequencies):
        return sidebands
    moving = [
        Frequency(
            each.name,
            each.audio_carrier.symbol + each.audio_order * fsig.ref,
            index=each.index,
            audio=True,
            audio_order=each.audio_order,
            audio_carrier_index=each.audio_carrier_index,
            audio_carrier_object=each.audio_carrier,
        )
        for each in sidebands.frequencies
    ]
    return FrequencyContainer(moving, carrier_cnt=carriers)


def lost_couplings(simulation: Any) -> str:
    """Name the modulators that should join two fields, and that fail Finesse's exact test."""
    lost: dict[str, None] = {}
    modulators = [
        each for each in simulation.model.elements.values() if isinstance(each, Modulator)
    ]
    for solver in filter(None, (simulation.carrier, simulation.signal)) if modulators else ():
        fields = np.array([float(each.f) for each in solver.optical_frequencies.frequencies])
        for modulator in modulators:
            if shift := float(modulator.f):
                ratios = (fields[:, None] - fields) / shift
                orders = np.rint(ratios)
                due = (orders > 0) & (orders <= int(modulator.order.eval()))
                near = np.abs((ratios - orders) * shift) <= _ROUNDING * np.abs(fields).max()
                if (due & near & (ratios != orders)).any():
                    lost[modulator.name] = None
    return ", ".join(lost)


class Coincidences:
    """The differences that Finesse tests for zero, as far as changing parameters move them.

    Each is a sum of whole multiples of the model's frequencies: a row of a matrix.
    """

    def __init__(self, model: Any) -> None:
        named = [p for p in model.all_parameters if is_frequency(p) and p.value is not None]
        signals = [model.fsig.f] if model.fsig.f.value is not None else []
        origins = {id(origin): origin for origin in map(_origin, named + signals)}
        self._origins, places = list(origins.values()), list(origins)
        self._changing = np.array([each.is_changing for each in self._origins], dtype=bool)
        self._values = np.array([float(each.eval()) for each in self._origins])
        self._moving = [(i, each) for i, each in enumerate(self._origins) if each.is_changing]

        def rows(parameters: Iterable[Any]) -> Reals:
            return np.eye(len(places))[[places.index(id(_origin(each))) for each in parameters]]

        sources = rows(p for p in named if isinstance(p.owner, Laser | Squeezer))
        shifts = rows(())
        for each in (p for p in named if isinstance(p.owner, Modulator)):
            orders = np.arange(1, int(each.owner.order.eval()) + 1)[:, None]
            shifts = np.vstack([shifts, orders * rows([each]), -orders * rows([each])])
        fields = np.vstack([sources, _sums(sources, shifts)])
        beats = _sums(fields, -fields)
        signal = np.vstack([rows(signals), -rows(signals)])
        gaps = [beats, _sums(beats, shifts)]
        if signals:  # Sidebands may meet other fields, or each other, when a carrier moves.
            moved = beats[beats[:, self._changing].any(axis=1)]
            gaps.append(_sums(moved, np.vstack([signal, 2 * signal])))
        for absolute, asked in _demands(named):
            offered = [fields, _sums(fields, signal)] if absolute else [beats, signal]
            wanted = rows(asked)
            if len(asked) > 1:
                wanted = np.vstack([wanted, _sums(wanted, np.vstack([wanted, -wanted]))])
            gaps.append(_sums(wanted, -np.vstack(offered)))
        self._beats, self._gaps = self._moved(beats), self._moved(np.vstack(gaps))
        self._sizes = _ROUNDING * np.abs(self._gaps)
        self._at_first = self._present()

    def __bool__(self) -> bool:
        """Whether there are any that could change."""
        return bool(len(self._gaps))

    @property
    def merging(self) -> list[Any]:
        """The changing frequencies that make two fields equal now, which Finesse keeps apart."""
        sizes = _ROUNDING * np.abs(self._beats) @ np.abs(self._values)
        equal = self._beats[np.abs(self._beats @ self._values) <= sizes]
        return [each for i, each in self._moving if equal[:, i].any()]

    def have_changed(self) -> bool:
        """Tell whether other frequencies are equal now than at first."""
        for index, parameter in self._moving:
            self._values[index] = parameter.eval()
        return self._present() != self._at_first

    def stay(self, parameter: Any, values: Reals) -> bool:
        """Tell whether the same frequencies are equal as at first, at each of these values."""
        moved = np.array([each is parameter for each in self._origins])[:, None]
        for part in np.array_split(values, 1 + len(values) * len(self._gaps) // 2**20):
            all_values = np.where(moved, part, self._values[:, None])
            equal = np.abs(self._gaps @ all_values) <= self._sizes @ np.abs(all_values)
            if (np.frombuffer(self._at_first, bool) != equal.T).any():
                return False
        return True

    def _present(self) -> bytes:
        return bytes(np.abs(self._gaps @ self._values) <= self._sizes @ np.abs(self._values))

    def _moved(self, gaps: Reals) -> Reals:
        return gaps[gaps[:, self._changing].any(axis=1)]


def _origin(parameter: Any) -> Any:
    """Follow plain references, so that a frequency cancels against its own name."""
    while isinstance(parameter.value, ParameterRef):
        parameter = parameter.value.parameter
    return parameter


def _demands(frequencies: list[Any]) -> Iterator[tuple[bool, list[Any]]]:
    """Yield the frequencies that each reader asks for, and whether of a field or of a beat."""
    readers: dict[int, list[Any]] = {}
    for each in frequencies:
        if not isinstance(each.owner, Laser | Squeezer | Modulator):
            readers.setdefault(id(each.owner), []).append(each)
    distinct = {
        (
            not any(p.name.startswith("phase") for p in asked[0].owner.parameters)
            or isinstance(asked[0].owner, FrequencyLoss),
            *(id(_origin(each)) for each in asked),
        ): asked
        for asked in readers.values()
    }
    for (absolute, *_), asked in distinct.items():
        yield bool(absolute), asked


def _sums(these: Reals, those: Reals) -> Reals:
    return (these[:, None] + those).reshape(len(these) * len(those), these.shape[1])
