"""Training rows: kernels on the half axis, each scaled to a largest modulus of 1, or their parts.

Every row is generated and measured here, so these loops set the pace of a build.
"""

import math

import numpy as np

from pipeline.eim.greedy import peak
from romhom._support.arrays import Indices, Numbers, Reals
from romhom._support.compiling.jit import compiled
from romhom.coverage import Case
from romhom.quadrature.compiled.expansion import fill_hermite


def fill_kernels(pairs: Indices, x: Reals, case: Case, out: Numbers) -> None:
    """Write the centred `romhom.modes.kernels` into `out`, each over its largest modulus."""
    beam, beam_out, _ = case
    max_index = int(pairs.max())
    profiles = _profiles(max_index, x, beam.spot_size)
    profiles_out: Numbers = profiles
    if beam_out is not None:
        chirp = np.exp(-1j * (beam.chirp - beam_out.chirp) * x**2)
        profiles_out = _profiles(max_index, x, beam_out.spot_size) * chirp
    _fill_unit_products(np.ascontiguousarray(pairs), profiles, profiles_out, out)


def fill_parts(pairs: Indices, x: Reals, case: Case, by_parity: bool, out: Numbers) -> None:
    """Write the parts of each kernel, over its largest modulus, into `out` [pair, part, sample].

    `by_parity` splits a kernel into its even and its odd part. If `out` is real and the case
    mismatched, all real parts come first, and then the imaginary ones.
    """
    beam, beam_out, offset = case
    sides = (np.stack((x, -x)) if by_parity else x[None]) - offset
    mixes: Numbers = np.array([[0.5, 0.5], [0.5, -0.5]] if by_parity else [[1.0]])[..., None]
    profiles = profiles_out = _profiles(int(pairs.max()), sides, beam.spot_size)
    if beam_out is None:
        mixes = np.repeat(mixes, x.size, axis=2)
    else:
        profiles_out = _profiles(int(pairs.max()), sides, beam_out.spot_size)
        mixes = mixes * np.exp(-1j * (beam.chirp - beam_out.chirp) * sides**2)
        if np.isrealobj(out):
            mixes = np.concatenate((mixes.real, mixes.imag))
    _fill_mixtures(np.ascontiguousarray(pairs), profiles, profiles_out, mixes, out)


def _profiles(max_index: int, x: Reals, spot_size: float) -> Reals:
    """Return `romhom.modes.mode_profiles`, compiled. The nodes depend on its last bit."""
    scale = math.sqrt(2) / spot_size
    psi = _hermite_functions(max_index, (scale * x).ravel())
    return math.sqrt(scale) * psi.reshape(-1, *x.shape)


@compiled
def _hermite_functions(max_index: int, t: Reals) -> Reals:
    psi = np.empty((max_index + 1, t.size))
    fill_hermite(t, 1.0, 1.0, psi)
    return psi


@compiled
def _fill_mixtures(pairs: Indices, left: Reals, right: Reals, mixes: Numbers, out: Numbers) -> None:
    """Set out[k, part] = Σ_side mixes[part, side]·e[side]/max |e|, with e = left[n]·right[n′]."""
    sides, size = left.shape[1:]
    envelope = np.empty(sides * size)
    for k in range(len(pairs)):
        first, second = left[pairs[k, 0]].reshape(-1), right[pairs[k, 1]].reshape(-1)
        for i in range(envelope.size):
            envelope[i] = first[i] * second[i]
        scale, near, far = 1 / peak(envelope), envelope[:size], envelope[-size:]
        far_scale = scale * (sides - 1)
        for part in range(len(mixes)):
            row, of_near, of_far = out[k, part], mixes[part, 0], mixes[part, -1]
            for i in range(size):
                row[i] = scale * near[i] * of_near[i] + far_scale * far[i] * of_far[i]


@compiled
def _fill_unit_products(pairs: Indices, left: Reals, right: Numbers, out: Numbers) -> None:
    for k in range(len(pairs)):
        row, first, second = out[k], left[pairs[k, 0]], right[pairs[k, 1]]
        for i in range(row.size):
            row[i] = first[i] * second[i]
        scale, parts = 1 / peak(row), row.view(np.float64)
        for i in range(parts.size):
            parts[i] *= scale
