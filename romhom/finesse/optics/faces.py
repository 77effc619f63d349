"""A mirror as its substrate sees it: which port the coating faces, and the light on both sides.

The substrate's x and y are those of the beam that arrives on the coating, whichever port that is.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from romhom._support.arrays import Complexes, Reals
from romhom._support.extras import require
from romhom.beams import BeamParameter, beam_axes
from romhom.errors import RomhomError
from romhom.fields import Screen
from romhom.modes import index_pairs, kernels, mode_profiles


@dataclass(frozen=True)
class Light:
    """The carrier at a node: `amplitudes` in √W, indexed [frequency, mode]."""

    node: Any
    amplitudes: Complexes
    beams: tuple[BeamParameter, BeamParameter]
    modes: list[list[int]]
    mirrored: bool
    """Whether the node's x is the substrate's −x."""

    @property
    def powers(self) -> Reals:
        """The watts at each frequency."""
        return np.asarray(np.vecdot(self.amplitudes, self.amplitudes).real)

    @property
    def spot_size(self) -> float:
        """The mean of the two axes."""
        return sum(beam.spot_size for beam in self.beams) / 2

    @property
    def parity(self) -> Reals:
        """The signs that take amplitudes from the node's x to the substrate's, and back."""
        return np.array([-1.0 if self.mirrored and n % 2 else 1.0 for n, _ in self.modes])

    def intensity(self, x: Reals, y: Reals) -> Reals:
        """Return the W/m² on the substrate's axes, indexed [y, x]. Beats average to nothing."""
        # The wavefront cancels, and the frequencies are summed before any pixel is touched.
        (n, m), amplitudes = np.transpose(self.modes), self.parity * self.amplitudes
        across, up = (
            kernels(index_pairs(int(index.max()), matched=False), axis, beam)
            for index, axis, beam in zip((n, m), (x, y), self.beams, strict=True)
        )
        table = np.zeros((m.max() + 1,) * 2 + (n.max() + 1,) * 2)
        table[m[:, None], m, n[:, None], n] = (amplitudes.T @ amplitudes.conj()).real
        return np.asarray(up.T @ table.reshape(len(up), len(across)) @ across, dtype=np.float64)


class _TableLight(Light):
    """The whole carrier inside `converged`, whose `amplitudes` are tables [frequency, n·m]."""

    def intensity(self, x: Reals, y: Reals) -> Reals:
        size = math.isqrt(self.amplitudes.shape[1])
        screen = Screen.of(
            _profiles,
            self.beams,
            -x if self.mirrored else x,
            y,
            (size, size),
        )
        fields = screen.field(self.amplitudes.reshape(-1, size, size).mT)
        return np.asarray((fields.real**2 + fields.imag**2).sum(axis=0))


def _profiles(max_index: int, axis: Reals, beam: BeamParameter) -> Reals:
    return mode_profiles(max_index, axis, beam.spot_size)


class Lighting(NamedTuple):
    """The light that meets a coating and leaves it, in front and in the substrate."""

    front_in: Light
    front_out: Light
    back_in: Light
    back_out: Light


def find_mirror(model: Any, name: str) -> Any:
    """Return the mirror of that name, in a model that has higher-order modes."""
    finesse = require("finesse", "finesse")
    mirrors = [
        key for key, each in model.elements.items() if isinstance(each, finesse.components.Mirror)
    ]
    if not isinstance(name, str) or name not in mirrors:
        raise RomhomError(
            f"The model has no mirror {name!r:.80}. Name one of: {', '.join(mirrors) or 'none'}."
        )
    if not model.is_modal:
        raise RomhomError(
            f"The model has plane waves, so the light on {name} has no shape. Give it modes, as "
            "with model.modes(maxtem=4)."
        )
    return model.elements[name]


def check_coating(coating: str | None) -> None:
    """Refuse anything but a mirror's port, or None."""
    if not isinstance(coating, str | None) or coating not in ("p1", "p2", None):
        raise RomhomError(
            f"coating is {coating!r:.60}; give 'p1' or 'p2', the port that the coating faces."
        )


def coated_port(simulation: Any, mirror: Any) -> str:
    """Return the port in the thinner medium, or else in the finer cavity, or else in more light."""

    def claim(name: str) -> tuple[float, float, float]:
        port = getattr(mirror, name)
        cavity = finest_cavity(simulation.model, port)
        light = _light(simulation, port.i, mirrored=False)
        return -light.beams[0].refractive_index, -cavity.loss if cavity else -1, light.powers.sum()

    return max("p1", "p2", key=claim)


def finest_cavity(model: Any, port: Any) -> Any:
    """Return the cavity of least loss whose light arrives at `port`, or None."""
    around = [each for each in model.cavities if port.i in each.path.nodes]
    return min(around, key=lambda each: each.loss, default=None)


def lighting(simulation: Any, mirror: Any, coating: str) -> Lighting:
    """Return the light of the simulation's last carrier."""
    front, back = (mirror.p1, mirror.p2) if coating == "p1" else (mirror.p2, mirror.p1)
    # Each beam's x follows its direction, so those that travel out of the front are mirrored.
    nodes = (front.i, False), (front.o, True), (back.i, True), (back.o, False)
    return Lighting(*(_light(simulation, node, mirrored) for node, mirrored in nodes))


def _light(simulation: Any, node: Any, mirrored: bool) -> Light:
    carrier, settings = simulation.carrier, simulation.model_settings
    beams, scale = beam_axes(tuple(simulation.get_q(node))), (settings.EPSILON0_C / 2) ** 0.5
    if hasattr(simulation, "tables"):
        tables = scale * simulation.tables(node)
        return _TableLight(node, tables.reshape(len(tables), -1), beams, [], mirrored)
    starts = [carrier.field(node, index, 0) for index in range(carrier.optical_frequencies.size)]
    peaks = np.asarray(carrier.out_view)[np.add.outer(starts, np.arange(settings.num_HOMs))]
    return Light(node, scale * peaks, beams, settings.homs.tolist(), mirrored)
