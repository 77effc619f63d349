"""A power-recycled interferometer with no modes at all, and its twin in Finesse.

The light is held on the pixels of the input mirrors. It travels by Collins' diffraction integral,
which is one dense matrix along each axis. Nothing here comes from romhom. All maps are synthetic.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import finesse
import numpy as np
from finesse.knm import Map
from scipy.sparse.linalg import LinearOperator, gmres

WAVELENGTH, LIGHT_SPEED = 1064e-9, 299792458.0
WAVENUMBER = 2 * np.pi / WAVELENGTH
LENGTH, ITM_RADIUS, ETM_TRANSMISSION = 3994.5, 1934.0, 65e-6
GAP, FOCAL_LENGTH, PRM_TRANSMISSION = 100.0, 98.0, 0.03
SIDEBAND = 12.5 * LIGHT_SPEED / (4 * GAP)
"""Resonant in the recycling cavity, and not in the arms."""


def _space(length: float) -> Any:
    return np.array([[1, length], [0, 1]])


def _lens(power: float) -> Any:
    return np.array([[1, 0], [-power, 1]])


def _after(ray: Any, q: complex) -> complex:
    return complex((ray[0] @ (q, 1)) / (ray[1] @ (q, 1)))


_TELESCOPE = _space(GAP) @ _lens(1 / FOCAL_LENGTH) @ _space(GAP)


@dataclass(frozen=True)
class Arm:
    """Heights into the arm and the input mirror's lens, in metres, indexed [y, x]."""

    itm: Any
    etm: Any
    lens: Any
    aperture: float = 0.163
    transmission: float = 0.014
    etm_radius: float = 2245.0
    tuning: float = 0.0
    """Of the end mirror, in degrees."""

    @property
    def q(self) -> complex:
        """The eigenmode as it leaves the input mirror for the end mirror."""
        (a, b), (c, d) = (
            _lens(2 / ITM_RADIUS) @ _space(LENGTH) @ _lens(2 / self.etm_radius) @ _space(LENGTH)
        )
        return complex(max(np.roots([c, d - a, -b]), key=np.imag))


@dataclass(frozen=True)
class Interferometer:
    """One arm, or two behind a beam splitter that touches them, with 1 W at `offset` hertz."""

    axis: Any
    arms: tuple[Arm, ...]
    prm_tuning: float
    offset: float = 0.0

    def solve(self, start: Any = None, tolerance: float = 1e-8) -> tuple[dict[str, float], Any]:
        """Return the watts that the twin's detectors read, and a `start` for a nearby point."""
        size, count = self.axis.size, len(self.arms)
        source = np.zeros((count + 1, size, size), dtype=complex)
        source[0] = 1j * np.sqrt(PRM_TRANSMISSION) * self._beam

        def system(vector: Any) -> Any:
            return vector - self._trip(vector.reshape(source.shape))[0].ravel()

        operator = LinearOperator((source.size,) * 2, system, dtype=complex)
        found, failed = gmres(operator, source.ravel(), start, rtol=tolerance, restart=400)
        assert not failed
        _, on_ends, bright, dark = self._trip(found.reshape(source.shape))
        # The recycling mirror is infinite. Light that retraces the beam is its complex conjugate.
        back = self._recycling * np.sum(self._beam * bright)
        recycled = PRM_TRANSMISSION + _power(self._recycling * bright)
        recycled += 2 * np.sqrt(PRM_TRANSMISSION) * back.imag
        watts = {name: _power(light) for name, light in zip("XY", on_ends, strict=False)}
        return watts | {"recycled": recycled} | ({"dark": _power(dark)} if count > 1 else {}), found

    def twin(self, order: int) -> Any:
        """Return the same as a Finesse model."""
        radius = float(1 / (1 / _after(_TELESCOPE, self._leaving)).real)
        script = f"""
            laser source P=1 f={self.offset!r}
            mirror PRM T={PRM_TRANSMISSION} L=0 Rc={-radius!r} phi={self.prm_tuning!r}
            lens telescope f={FOCAL_LENGTH}
            link(source, PRM, {GAP}, telescope)
            pd recycled PRM.p2.o
        """
        for name, arm in zip("XY", self.arms, strict=False):
            script += f"""
                lens lens{name} f=inf
                mirror ITM{name} T={arm.transmission!r} L=0 Rc=-{ITM_RADIUS}
                mirror ETM{name} T={ETM_TRANSMISSION} L=0 Rc={arm.etm_radius!r} phi={arm.tuning!r}
                link(lens{name}.p2, ITM{name}, {LENGTH}, ETM{name})
                cavity cavity{name} ITM{name}.p2.o priority={int(name == "X")}
                pd through{name} ETM{name}.p2.o
                mathd {name} through{name}/{ETM_TRANSMISSION}
            """
        if len(self.arms) == 1:
            script += f"link(telescope.p2, {GAP}, lensX.p1)"
        else:
            script += f"""
                beamsplitter BS R=0.5 L=0 phi=45
                link(telescope.p2, {GAP}, BS.p1)
                link(BS.p3, lensX.p1)
                link(BS.p2, lensY.p1)
                pd dark BS.p4.o
            """
        model, x = finesse.Model(), self.axis
        model.parse(script)
        for name, arm in zip("XY", self.arms, strict=False):
            disc = self._disc(arm)
            model.get(f"ITM{name}").surface_map = Map(x, x, -arm.itm, disc)
            model.get(f"ETM{name}").surface_map = Map(x, x, arm.etm, disc)
            model.get(f"lens{name}").OPD_map = Map(x, x, arm.lens, np.ones_like(disc))
        model.phase_config(zero_k00=False)
        model.modes(maxtem=order)
        return model

    def tuned(self) -> "Interferometer":
        """Return it with the mean phases of the maps taken out, and so close to resonance."""

        def degrees(height: Any, spot: float) -> float:
            weights = np.exp(-2 * self._squared / spot**2)
            return float(np.degrees(WAVENUMBER * np.average(height, weights=weights)))

        arms = [
            replace(arm, tuning=-degrees(arm.itm, 0.053) - degrees(arm.etm, 0.062))
            for arm in self.arms
        ]
        delay = float(np.mean([degrees(arm.lens + arm.itm, 0.053) for arm in arms]))
        return replace(self, arms=tuple(arms), prm_tuning=90.0 * (len(arms) == 1) - delay)

    def _trip(self, fields: Any) -> tuple[Any, list[Any], Any, Any]:
        """Take round the light that comes from the recycling mirror and from each end mirror."""
        returned, on_ends, leaving = np.empty_like(fields), [], []
        for index, (split, inner, outer, through, end, there, back) in enumerate(self._optics):
            entering, inside = split * fields[0], fields[1 + index]
            at_end = there(inner * inside + through * entering)
            returned[1 + index] = back(end * at_end)
            on_ends.append(abs(end) * at_end / np.sqrt(1 - ETM_TRANSMISSION))
            leaving.append(split * (outer * entering + through * inside))
        returned[0] = self._recycling * self._by_prm(bright := sum(leaving))
        return returned, on_ends, bright, leaving[0] - leaving[-1]

    @cached_property
    def _optics(self) -> list[tuple[Any, ...]]:
        optics, split = [], 1 if len(self.arms) == 1 else 1j / np.sqrt(2)
        for index, arm in enumerate(self.arms):
            # The second arm is seen by reflection in the beam splitter.
            itm, etm, lens = (h[:, ::-1] if index else h for h in (arm.itm, arm.etm, arm.lens))
            disc, delay = self._disc(arm), np.exp(-1j * WAVENUMBER * lens)
            shape = np.exp(1j * WAVENUMBER * (self._squared / ITM_RADIUS + 2 * itm))
            far = np.exp(1j * WAVENUMBER * (self._squared / arm.etm_radius + 2 * etm))
            reflected = np.sqrt(1 - arm.transmission) * disc
            returning = _after(_lens(2 / arm.etm_radius) @ _space(LENGTH), arm.q)
            optics.append(
                (
                    split,
                    reflected * shape,
                    reflected * delay**2 / shape,
                    1j * np.sqrt(arm.transmission) * disc * delay,
                    np.sqrt(1 - ETM_TRANSMISSION) * disc * far * self._phase(arm.tuning, LENGTH),
                    self._collins(_space(LENGTH), arm.q),
                    self._collins(_space(LENGTH), returning),
                )
            )
        return optics

    @cached_property
    def _by_prm(self) -> Any:
        curvature = (1 / _after(_TELESCOPE, self._leaving)).real
        return self._collins(_TELESCOPE @ _lens(2 * curvature) @ _TELESCOPE, self._leaving)

    @cached_property
    def _recycling(self) -> complex:
        return np.sqrt(1 - PRM_TRANSMISSION) * self._phase(-self.prm_tuning, 2 * GAP)

    @cached_property
    def _beam(self) -> Any:
        """The laser's beam where it meets the input mirrors, with the phase it had at the PRM."""
        beam = np.exp(-0.5j * WAVENUMBER * self._squared / self.arms[0].q)
        return beam * np.sqrt(-2 * (1 / self.arms[0].q).imag / WAVELENGTH) * np.diff(self.axis)[0]

    @property
    def _leaving(self) -> complex:
        return -self.arms[0].q.conjugate()

    @property
    def _squared(self) -> Any:
        return self.axis**2 + self.axis[:, None] ** 2

    def _disc(self, arm: Arm) -> Any:
        return 1.0 * (self._squared <= arm.aperture**2)

    def _phase(self, tuning: float, length: float) -> complex:
        """Return the factor of going `length` metres and back, to a mirror with that tuning."""
        moved = np.radians(tuning) * (1 + self.offset * WAVELENGTH / LIGHT_SPEED)
        return np.exp(2j * (moved - 2 * np.pi * self.offset * length / LIGHT_SPEED))

    def _collins(self, ray: Any, q: complex) -> Any:
        """Return the integral for a ray matrix, less the Gouy phase of the beam `q`."""
        ((a, b), (_, d)), x = ray, self.axis
        path = (a * x**2 - 2 * np.outer(x, x) + d * x[:, None] ** 2) / (2 * b)
        kernel, gouy = np.exp(-1j * WAVENUMBER * path), np.exp(1j * np.angle(a + b / q))
        scaled = kernel * (1j * gouy * (x[1] - x[0]) ** 2 / (WAVELENGTH * b))
        return lambda field: scaled @ field @ kernel.T


def _power(field: Any) -> float:
    return float(np.vdot(field, field).real)


def drawn(seed: int, pixels: int = 101, arms: int | None = None) -> Interferometer:
    """Return a random interferometer, with ripples, absorbers and thermal lenses."""
    random, x = np.random.default_rng(seed), np.linspace(-0.17, 0.17, pixels)

    def bump(height: float, width: float) -> Any:
        (x0, y0), size = random.uniform(-0.04, 0.04, 2), width * random.uniform(1, 2)
        squared = (x - x0) ** 2 + (x[:, None] - y0) ** 2
        return height * random.uniform(0.2, 1) * np.exp(-squared / size**2)

    def ripple(height: float) -> Any:
        across, up = (np.cos(random.uniform(60, 140) * x + random.uniform(0, 7)) for _ in "xy")
        return height * random.uniform() * np.outer(up, across)

    made = [
        Arm(
            ripple(1e-9),
            bump(6e-9, 0.007) + ripple(5e-10),
            bump(3e-8, 0.01),
            aperture=random.uniform(0.15, 0.165),
            transmission=random.uniform(0.013, 0.015),
            etm_radius=random.uniform(2240, 2250),
        )
        for _ in range(arms or random.integers(1, 3))
    ]
    return Interferometer(x, tuple(made), 0.0, SIDEBAND * (seed % 3 == 2)).tuned()
