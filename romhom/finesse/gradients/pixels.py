"""From the pixels of an optic's map to the carrier's equations, and back by the transpose."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from romhom._support.arrays import Complexes, Reals
from romhom.errors import RomhomError
from romhom.finesse.compat.private import map_argument
from romhom.finesse.optics import maps
from romhom.finesse.optics.paths import map_of
from romhom.modes import index_pairs, kernels


def check_map(name: str, element: Any, model: Any) -> None:
    """Refuse a map whose pixels cannot be differentiated."""
    data = map_of(element)
    if data is None:
        reason, remedy = "there is no such map", "Give it a flat one, as in Map(x, y)"
    elif not model.is_modal:
        reason, remedy = "plane waves do not see a map", "Call model.modes(maxtem=…)"
    elif obstacle := maps.obstacle(element):
        reason, remedy = obstacle, "Give one of Finesse's own optics a plain Map"
    else:
        return
    raise RomhomError(f"The pixels of {name} cannot be differentiated, since {reason}. {remedy}.")


class MapSlope:
    """How the residual b − A·x of a `simulation` follows the heights of an element's map."""

    def __init__(self, simulation: Any, element: Any, fields: Complexes) -> None:
        (optic,) = (optic for optic in simulation.optics if optic.element is element)
        felt = (each for each in optic.couplings if each.path.phase_factor)
        paths = (_Path(simulation, element, coupling, fields) for coupling in felt)
        self._paths = [path for path in paths if path.arriving.any()]
        self._data = map_of(element)

    def add(self, heights: Reals, residual: Complexes) -> None:
        """Add to `residual` its change for these `heights` more, on a map that removes nothing."""
        for path in self._paths:
            residual[path.target] += path.arriving @ path.forward(heights).T

    def transposed(self, multipliers: Complexes) -> Reals:
        """Return the derivatives [row, y, x] of Re λᵀ·residual, for each row λ."""
        total = np.zeros((len(multipliers), self._data.y.size, self._data.x.size))
        for path in self._paths:
            weights = multipliers[:, path.target].transpose(0, 2, 1) @ path.arriving
            if weights.any():
                total += _through_removal(path.transposed(weights), self._data, path.spot_size)
        return total


class _Path:
    """One path through a map, with K = R·Z(P) as in `Coupling`, where P is B·M or M·B.

    M[out, in] = Σ u_in·A·conj(u_out)·dx·dy, and a pixel's A changes by −ik·f·A·dh.
    """

    def __init__(self, simulation: Any, element: Any, coupling: Any, fields: Complexes) -> None:
        carrier, settings, path = simulation.carrier, simulation.model_settings, coupling.path
        n, m = np.array(settings.homs).T
        shape, self._count = (carrier.optical_frequencies.size, n.size), max(n.max(), m.max()) + 1
        source, self.target = (
            carrier.field(node, 0, 0) + np.arange(math.prod(shape)).reshape(shape)
            for node in (path.source, path.target)
        )
        self.arriving = np.asarray(carrier.gains(coupling))[:, None] * fields[source]
        self.spot_size = sum(beam.spot_size for beam in coupling.beams) / 2
        self._pairs = m * self._count + m[:, None], n * self._count + n[:, None]
        self._beams, self._mirror = (coupling.beams, coupling.beams_out), coupling.scatterer.mirror
        self._rate = -2j * math.pi / coupling.beams[0].wavelength * path.phase_factor

        parity, identity = 1 - 2 * (n % 2), np.eye(n.size)
        self._flips = np.outer(parity, parity) if path.from_back else 1
        self._rows = parity[:, None] if path.reflects else 1
        closed: Any = identity if coupling.closed_form is None else coupling.closed_form
        map_last = element.knm_apply_bayer_helms_first
        self._left: Any = identity if map_last else closed
        self._right: Any = closed if map_last else identity
        self._product = self._left @ coupling.of_map @ self._right
        self._first = self._product[0, 0] if settings.phase_config.zero_k00 else 0

    def forward(self, heights: Reals) -> Complexes:
        """Return the change of K."""
        (mix_x, across), (mix_y, up), per_height = self._sums
        moments = (up @ np.multiply(per_height, heights, order="C").view(float)).view(
            complex
        ) @ across.T
        of_map = (mix_y @ moments @ mix_x.T)[self._pairs] * self._flips
        change = self._left @ of_map @ self._right
        if first := self._first:  # Z(P) = P·exp(−i·arg P₀₀)
            change = (
                (change - 1j * (change[0, 0] / first).imag * self._product) * abs(first) / first
            )
        return np.asarray(self._rows * change)

    def transposed(self, weights: Complexes) -> Reals:
        """Return the derivatives [row, y, x] of Re Σ `weights`[row, out, in]·K[out, in]."""
        weights = weights * self._rows
        if first := self._first:
            weights = weights * (abs(first) / first)
            weights[:, 0, 0] -= 1j * (weights * self._product).sum(axis=(1, 2)).imag / first
        by_axis = np.zeros((len(weights), self._count**2, self._count**2), np.complex128)
        by_axis[:, *self._pairs] = self._left.T @ weights @ self._right.T * self._flips
        (mix_x, across), (mix_y, up), per_height = self._sums
        columns = np.ascontiguousarray(mix_y.T @ by_axis @ mix_x @ across)
        return np.asarray((per_height * (up.T @ columns.view(float)).view(complex)).real)

    @cached_property
    def _sums(self) -> tuple[tuple[Complexes, Reals], tuple[Complexes, Reals], Complexes]:
        mirror, pairs = self._mirror, index_pairs(int(self._count) - 1, matched=False)
        along_x, along_y = (
            _factored(
                kernels(pairs, axis, beam, None if beam == out else out) * (axis[1] - axis[0])
            )
            for axis, beam, out in zip((mirror.x, mirror.y), *self._beams, strict=True)
        )
        per_height = self._rate * mirror.amplitude * np.exp(self._rate * mirror.height)
        return along_x, along_y, np.ascontiguousarray(per_height)


def _factored(rows: Any) -> tuple[Complexes, Reals]:
    """Return `rows` as a product with a few real ones: n² products of modes span 2n functions."""
    parts = np.concatenate([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows
    _, sizes, basis = np.linalg.svd(parts, full_matrices=False)
    basis = basis[sizes > 1e-14 * sizes[0]]
    return rows @ basis.T + 0j, basis


def _through_removal(gradients: Reals, data: Any, spot_size: float) -> Reals:
    """Carry derivatives back through `auto_remove_*`, which takes off tilts and then curvatures."""
    x, y = data.x, data.y[:, None]
    for degree, shared in _removed_terms(data)[::-1]:
        fits = [_fit(degree, x, y, spot_size), _fit(degree, y, x, spot_size)]
        if shared:
            fits = [(fits[0] + fits[1]) / 2] * 2
        gradients = gradients - sum(
            (gradients * axis**degree).sum(axis=(1, 2), keepdims=True) * fit
            for axis, fit in zip((x, y), fits, strict=True)
        )
    return gradients


def _removed_terms(data: Any) -> list[tuple[int, bool]]:
    """Return the degree of each term that is taken off, and whether x and y share one amount."""
    tilts, curvatures, astigmatism = (
        map_argument(data, f"auto_remove_{each}") for each in ("tilts", "curvatures", "astigmatism")
    )
    return [(1, False)] * bool(tilts) + [(2, bool(curvatures))] * bool(curvatures or astigmatism)


def _fit(degree: int, along: Reals, across: Reals, spot_size: float) -> Reals:
    """Return the pixels' weights in Finesse's coefficient of `along`**`degree`, for 1 or 2."""
    t = math.sqrt(2) * along / spot_size
    hermite = 2 * t if degree == 1 else 4 * t**2 - 2
    weight = np.exp(-2 * (along**2 + across**2) / spot_size**2)
    norm = math.sqrt((hermite**2 * weight).sum() * weight.sum() / 2)
    return np.asarray((math.sqrt(2) / spot_size) ** degree * hermite * weight / norm)
