"""Parametric gain: how hard the light drives an acoustic mode of a mirror."""

import math
from collections.abc import Iterable
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import speed_of_light

from romhom._support.arrays import Complexes, Reals
from romhom._support.checks import finite_array, warn
from romhom._support.progress import progress as progress_bar
from romhom.blocks import Unsolved
from romhom.errors import RomhomError
from romhom.finesse.optics import added, faces
from romhom.finesse.running import check_for_study, run
from romhom.maps import MirrorMap
from romhom.modes import mode_indices, mode_profiles
from romhom.quadrature.direct import DirectQuadrature
from romhom.substrate import AcousticMode

# A carrier frequency with less than this share of the light on the mirror is left out.
_FAINT = 1e-6
# Optical modes that the model lacks are looked for up to so many orders beyond its highest.
_MORE_ORDERS = 10


def parametric_gain(
    model: Any,
    mirror: str,
    modes: Iterable[AcousticMode],
    quality: ArrayLike = 1e7,
    *,
    coating: str | None = None,
    progress: bool = True,
) -> Reals:
    """Return the parametric gain R of each acoustic mode of `mirror`. Above 1, the mode rings up.

    R = Q·Im(F)/(M·ω²), where F is the light's force on a mode that moves as exp(iωt). It comes
    from both sidebands and both sides of the coating, through the whole of `model` as it is tuned
    now. The model is not changed.

    Parameters
    ----------
    model : finesse.Model
        The interferometer, at its operating point.
    mirror : str
        The name of the mirror that rings.
    modes : iterable of AcousticMode
        Each one's surface has the x and y of the beam that arrives on the coating.
    quality : float or array_like, optional
        One quality factor Q, or one for each mode.
    coating : str, optional
        The port which the coating faces, as in `HeatedMirror`.
    progress : bool, optional
        Show the progress over the modes.

    Returns
    -------
    ndarray, shape (len(modes),)
        The gains, in the order of `modes`. Below 0, the light damps the mode.

    Raises
    ------
    RomhomError
        If the model has no such mirror, the qualities do not fit the modes, or the sidebands have
        no solution because a cavity has no loss.

    Warns
    -----
    RomhomWarning
        If optical modes that the model lacks would change a gain.
    """
    check_for_study(model)
    added.refuse(model, "parametric_gain")
    element = faces.find_mirror(model, mirror)
    from romhom.finesse.compat.private import Task

    faces.check_coating(coating)
    chosen = list(modes) if isinstance(modes, Iterable) else [modes]
    if not all(isinstance(mode, AcousticMode) for mode in chosen):
        raise RomhomError(f"modes is {modes!r:.80}; give a list of AcousticMode.")
    stiffness = [mode.modal_mass * (math.tau * mode.frequency) ** 2 for mode in chosen]
    per_newton = _qualities(quality, len(chosen)) / stiffness
    gains, missed, near = np.zeros((3, len(chosen)))

    def solve(simulation: Any) -> None:
        simulation.run_carrier()
        light = faces.lighting(
            simulation, element, coating or faces.coated_port(simulation, element)
        )
        pressure, lacking = _Pressure(simulation, light), _Lacking(model, light.front_in)
        order = sorted(range(len(chosen)), key=lambda index: chosen[index].frequency)
        with progress_bar("acoustic modes", len(chosen), progress) as advance:
            for frequency, indices in groupby(order, key=lambda index: chosen[index].frequency):
                simulation.tune_signal(frequency)
                for index in indices:
                    surface = chosen[index].surface
                    gains[index] = per_newton[index] * pressure.force(surface).imag
                    missed[index], near[index] = per_newton[index] * lacking.force(
                        frequency, surface
                    )
                    advance()

    signal_frequency = model.fsig.f.value
    try:
        model.fsig.f.value = 1.0
        run(model, Task(solve, changing=["fsig.f"], name="parametric gain"), solver="blocks")
    except Unsolved as error:
        raise RomhomError(
            f"The sidebands of {mirror} have no solution: {error} Give each cavity some loss."
        ) from error
    finally:
        model.fsig.f.value = signal_frequency
    _warn_of(chosen, missed, (abs(missed) > 0.1) | (abs(near) > 0.1 * abs(gains).max(initial=0)))
    return gains


class _Pressure:
    """The force of the light on a moving surface, at the simulation's signal frequency.

    A rise h turns the phase of light in front by +k·n·h, on its way in and again on its way out,
    and that of light behind by −k·n·h. So with v = ±n·h·carrier at each of the four nodes, the
    upper sideband has the source ik·v/2. Finesse solves for the conjugate of the lower, whose
    source is the conjugate of that. Both beat with the carrier, and push with −2·v†·sideband/c.
    """

    def __init__(self, simulation: Any, light: faces.Lighting) -> None:
        signal, settings = simulation.signal, simulation.model_settings
        powers = sum(each.powers for each in light)
        self._light, self._signal = light, signal
        self._bright = np.flatnonzero(powers >= _FAINT * np.max(powers))
        offsets = np.array([each.f for each in simulation.carrier.optical_frequencies.frequencies])
        self._wavenumbers = settings.k0 * (1 + offsets[self._bright, None] / settings.f0)
        # Finesse numbers the upper and lower sidebands of carrier i as 2i and 2i + 1.
        starts = [
            signal.field(each.node, 2 * carrier + lower, 0)
            for lower in (0, 1)
            for each in light
            for carrier in self._bright
        ]
        self._unknowns = np.add.outer(starts, np.arange(settings.num_HOMs)).ravel()

    def force(self, surface: MirrorMap) -> complex:
        """Return the newtons on the mode of that `surface`, for a unit amplitude."""
        rise = _rise(surface)
        if not (peak := abs(rise).max()):
            return 0j
        # The overlaps of a rise are the matrix of a mask that transmits in proportion to it.
        overlaps = DirectQuadrature(MirrorMap(surface.x, surface.y, amplitude=rise / peak))
        v = np.array(
            [
                side * each.beams[0].refractive_index * self._scattered(overlaps, each)
                for side, each in zip((1, 1, -1, -1), self._light, strict=True)
            ]
        )
        upper = 0.5j * self._wavenumbers * v
        sources = np.ravel([upper, upper.conj()])[None]
        (sidebands,) = self._signal.system.solve(sources, at=self._unknowns, read=self._unknowns)
        return complex(-2 * peak**2 / speed_of_light * np.vdot([v, v.conj()], sidebands))

    def _scattered(self, overlaps: DirectQuadrature, light: faces.Light) -> Complexes:
        matrix = overlaps.matrix(light.beams, modes=light.modes)
        return (light.parity * light.amplitudes[self._bright]) @ matrix.T * light.parity


class _Lacking:
    """An estimate of Im(F) from the optical modes that the model lacks.

    It takes the mirror's own cavity alone, with all light in the fundamental, and for each mode
    the loss over the edge of the surface.
    """

    def __init__(self, model: Any, light: faces.Light) -> None:
        held = set(map(tuple, light.modes))
        self._order = max(map(sum, held)) + _MORE_ORDERS
        self._n, self._m = np.transpose([e for e in mode_indices(self._order) if e not in held])
        self._light = light
        cavity = faces.finest_cavity(model, light.node.port)
        self._cavity = None
        if cavity and cavity.is_stable:
            self._cavity = cavity.FSR, cavity.loss, np.radians(cavity.gouy)
        elif (self._n + self._m).min() <= self._order - _MORE_ORDERS:
            warn(
                f"The model lacks the mode ({self._n[0]}, {self._m[0]}), and no stable cavity at "
                f"{light.node.port.full_name} tells whether such modes are near resonance. Add a "
                "cavity, or give the model odd and even modes, as with model.modes(maxtem=8)."
            )

    def force(self, frequency: float, surface: MirrorMap) -> Reals:
        """Return that of all such modes, and that of those within five linewidths of resonance."""
        if not self._cavity:
            return np.zeros(2)
        (fsr, loss, gouy), n, m, beams = self._cavity, self._n, self._m, self._light.beams
        across, up = (
            mode_profiles(self._order, axis, beam.spot_size) * np.sqrt(np.gradient(axis))
            for axis, beam in zip((surface.x, surface.y), beams, strict=True)
        )
        overlaps = ((up * up[0]) @ _rise(surface) @ (across * across[0]).T)[m, n]
        kept = np.minimum((up**2 @ (surface.amplitude != 0) @ across.T**2)[m, n], 1)
        trip = math.sqrt(1 - loss) * kept
        phases = n * gouy[0] + m * gouy[1] + np.array([[1], [-1]]) * math.tau * frequency / fsr
        lower, upper = both = 1 / (1 - trip * np.exp(1j * phases))
        push = 8 * math.pi * self._light.powers.sum() / (speed_of_light * beams[0].wavelength)
        forces = push * overlaps**2 * (lower - upper).real
        near = (abs(both) * (1 - trip) > 0.1).any(axis=0)
        return np.array([forces.sum(), forces[near].sum()])


def _rise(surface: MirrorMap) -> Reals:
    return np.asarray(surface.height * (surface.amplitude != 0))


def _qualities(quality: ArrayLike, count: int) -> Reals:
    values = finite_array("quality", quality, unit="")
    if values.shape not in ((), (count,)):
        raise RomhomError(f"quality has shape {values.shape}; give one number, or {count}.")
    if (values <= 0).any():
        raise RomhomError(f"quality is {values.min():g}; give a number above zero, such as 1e7.")
    return values


def _warn_of(modes: list[AcousticMode], missed: Reals, serious: Any) -> None:
    if serious.any():
        worst = int(np.argmax(abs(missed) * serious))
        warn(
            f"{serious.sum()} of the {len(modes)} acoustic modes scatter into optical modes near "
            f"resonance that the model lacks. The gain at {modes[worst].frequency:,.0f} Hz misses "
            f"about {missed[worst]:+.2g}. Give the model odd and even modes to a higher order, as "
            "with model.modes(maxtem=8)."
        )
