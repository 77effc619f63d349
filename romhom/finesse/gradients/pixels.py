"""From the derivative with respect to an optic's matrices to that for each pixel of its map."""

import math
from typing import Any, NamedTuple

import numpy as np

from romhom._support.arrays import Complexes, Reals
from romhom.errors import RomhomError
from romhom.finesse.compat.private import map_argument
from romhom.finesse.gradients.adjoint import Adjoint
from romhom.finesse.optics import maps
from romhom.finesse.optics.paths import map_of
from romhom.modes import index_pairs, kernels


class PathGradient(NamedTuple):
    """For one path through a map: row r changes by Re Σ `weights`[r, out, in]·dM[out, in]."""

    weights: Complexes
    modes: Any
    beams: Any
    beams_out: Any
    mirror: Any
    phase_factor: float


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


def path_gradients(simulation: Any, element: Any, adjoint: Adjoint) -> list[PathGradient]:
    """Return the derivatives with respect to the map's matrix M on each path that feels heights."""
    (optic,) = (optic for optic in simulation.optics if optic.element is element)
    carrier, modes = simulation.carrier, np.array(simulation.model_settings.homs)
    parity, found = 1 - 2 * (modes[:, 0] % 2), []
    shape = carrier.optical_frequencies.size, len(modes)
    for coupling in optic.couplings:
        path = coupling.path
        source, target = (
            carrier.field(node, 0, 0) + np.arange(math.prod(shape)).reshape(shape)
            for node in (path.source, path.target)
        )
        arriving = np.asarray(carrier.gains(coupling))[:, None] * adjoint.fields[source]
        weights = adjoint.multipliers[:, target].transpose(0, 2, 1) @ arriving
        if not (path.phase_factor and weights.any()):
            continue
        if path.reflects:
            weights *= parity[:, None]
        weights = _through_product(weights, coupling, element, simulation.model_settings)
        if path.from_back:
            weights *= np.outer(parity, parity)
        beams = coupling.beams, coupling.beams_out
        mirror = coupling.scatterer.mirror
        found.append(PathGradient(weights, modes, *beams, mirror, path.phase_factor))
    return found


def on_pixels(paths: list[PathGradient], rows: int, data: Any) -> Reals:
    """Return the derivatives [row, y, x] for the Map `data`."""
    total = np.zeros((rows, data.y.size, data.x.size))
    for path in paths:
        of_heights = _transposed_sum(path)
        spot_size = sum(beam.spot_size for beam in path.beams) / 2
        total += _through_removal(of_heights, data, spot_size)
    return total


def _through_product(weights: Complexes, coupling: Any, element: Any, settings: Any) -> Complexes:
    """Carry weights from Z(P) to M, where P is B·M or M·B and Z(P) = P·exp(−i·arg P₀₀)."""
    identity, map_last = np.eye(weights.shape[-1]), element.knm_apply_bayer_helms_first
    closed, of_map = (identity if m is None else m for m in (coupling.closed_form, coupling.of_map))
    product = of_map @ closed if map_last else closed @ of_map
    if settings.phase_config.zero_k00 and (first := product[0, 0]):
        weights = weights * (abs(first) / first)
        weights[:, 0, 0] -= 1j * (weights * product).sum(axis=(1, 2)).imag / first
    return np.asarray(weights @ closed.T if map_last else closed.T @ weights)


def _transposed_sum(path: PathGradient) -> Reals:
    """M[out, in] = Σ u_in·A·conj(u_out)·dx·dy, and a pixel's A changes by −ik·f·A·dh."""
    (n, m), mirror, count = path.modes.T, path.mirror, int(path.modes.max()) + 1
    pairs = index_pairs(count - 1, matched=False)
    along_x, along_y = (
        kernels(pairs, axis, path.beams[i], path.beams_out[i]) * (axis[1] - axis[0])
        for i, axis in enumerate((mirror.x, mirror.y))
    )
    by_axis = np.zeros((len(path.weights), count**2, count**2), np.complex128)
    by_axis[:, m * count + m[:, None], n * count + n[:, None]] = path.weights
    rate = -2j * math.pi / path.beams[0].wavelength * path.phase_factor
    change = rate * mirror.amplitude * np.exp(rate * mirror.height)
    return np.asarray((change * (along_y.T @ by_axis @ along_x)).real)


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
