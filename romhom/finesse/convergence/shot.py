"""Demodulated shot noise, whose sum in Finesse grows with the number of modes, lit or not."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from finesse.cymath.math import float_eq
from finesse.detectors.compute.quantum import QShotNWorkspace

from romhom.finesse.convergence.simulation import ConvergedSimulation


class _Shot(QShotNWorkspace):  # type: ignore[misc]
    """Finesse carries each mode's amplitude on into the next ones. Scale that out of its output."""

    def get_output(self) -> float:
        beats, weights = self._beats()
        true, finesses = (
            weights @ np.square(np.abs(each)).sum(axis=1) for each in (beats, beats.cumsum(axis=1))
        )
        return float(super().get_output() * np.sqrt(true / finesses if finesses else 1))

    def _beats(self) -> tuple[Any, Any]:
        """Return the light [vacuum frequency, slot] that beats with vacuum, and photon energies."""
        carrier, settings = self.sim.carrier, self.sim.model_settings
        mixers = np.array([*([f.eval(), p.eval()] for f, p in self.mixers), [settings.fsig, 0]])
        shifts = np.array(list(itertools.product((-1, 1), repeat=len(mixers)))) @ mixers
        beats: dict[float, Any] = {}
        for each in carrier.optical_frequencies.frequencies:
            light = carrier.node_field_vector(self.oinfo.nodes[0], each.index)
            for shift, degrees in shifts:
                hertz = next((f for f in beats if float_eq(f, each.f + shift)), each.f + shift)
                beats[hertz] = beats.get(hertz, 0) + light * np.exp(1j * np.radians(degrees))
        return np.array(list(beats.values())), 1 + np.array(list(beats)) / settings.f0


def summing_modes(finesses: Callable[..., Any]) -> Callable[..., Any]:
    """Return what makes the workspace, and makes ours inside the block."""

    def workspace(owner: Any, simulation: Any, mixers: Any, *more: Any, **keywords: Any) -> Any:
        if not isinstance(simulation, ConvergedSimulation):
            return finesses(owner, simulation, mixers, *more, **keywords)
        ours = _Shot(owner, simulation, mixers, *more, **keywords)
        ours.mixers = mixers
        return ours

    return workspace
