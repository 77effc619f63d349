"""The modes and the beams in which a simulation describes its light."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from romhom._support.arrays import Reals, read_only
from romhom.finesse.optics.mismatch import Q
from romhom.interpolant import Interpolant


class Basis:
    """What all the couplings of one simulation share."""

    def __init__(self, settings: Any, interpolants: tuple[Interpolant, ...]) -> None:
        self.indices = np.array(settings.homs)
        """The modes (n, m), in the model's order."""
        self.modes: tuple[tuple[int, int], ...] = tuple(map(tuple, self.indices.tolist()))
        self.parity = read_only((1 - 2 * (self.indices[:, 0] % 2)).astype(np.complex128))
        """The sign that each mode takes on when x is mirrored."""
        self.ones = read_only(np.ones_like(self.parity))
        self.wavelength: float = settings.lambda0
        self.zero_k00: bool = settings.phase_config.zero_k00
        self.interpolants = interpolants
        self.beams: dict[Any, Q] = {}
        """By node."""

    @cached_property
    def mirroring(self) -> Reals:
        """The signs that a map's matrix takes on when the map is seen from behind."""
        return np.outer(self.parity.real, self.parity.real)

    def read(self, simulation: Any, nodes: Iterable[Any]) -> set[Any]:
        """Take the beams at `nodes` from the simulation's last trace. Return where they moved."""
        new = {n: beam_parameters(simulation.get_q(n)) for n in nodes if n in self.beams}
        moved = {node for node, beam in new.items() if beam != self.beams[node]}
        self.beams |= new
        return moved


def beam_parameters(beams: Any) -> Q:
    """Return the complex q of Finesse's two `BeamParam`s."""
    along_x, along_y = beams
    return complex(along_x.q), complex(along_y.q)
