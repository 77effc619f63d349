"""The solves at each frequency, which weigh the slopes of the signal's equations.

A response has the transposed solve of `adjoint`. A noise has Q = Re wᴴ·N·w, with Aᴴ·w = s. For
A·c = (N + Nᴴ)·w, that changes by Re(cᴴ·ds − wᴴ·dA·c + wᴴ·dN·w).
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from finesse.components import Modulator
from scipy.sparse import csr_array

from romhom._support.arrays import Complexes, Numbers
from romhom.blocks import Unsolved
from romhom.errors import RomhomError
from romhom.finesse.compat.noise_matrix import counted_sources
from romhom.finesse.gradients.adjoint import from_real_rows
from romhom.finesse.gradients.differences import stacked
from romhom.finesse.gradients.expressions import Dual
from romhom.finesse.gradients.signals.entries import Entries
from romhom.finesse.gradients.signals.readers import Reader
from romhom.finesse.gradients.signals.slopes import Change, Slopes


class _Variance(NamedTuple):
    """Q, and the weights of the `Entries` and of s in its change."""

    value: float
    of_entries: Complexes
    of_selection: Complexes


def sweep(
    simulation: Any, slopes: Slopes, changes: Sequence[Change], advance: Callable[[], None]
) -> list[dict[str, Dual]]:
    """Return, for each frequency, what each detector reads and its slope along each change."""
    entries, found = slopes.entries(simulation), []
    firsts: csr_array = stacked([each.first for each in changes], slopes.size)
    modulators = [each for each in entries.signal.elements if isinstance(each, Modulator)]
    bypassed = np.flatnonzero(entries.of_connections(modulators, optical=True))
    for index, frequency in enumerate(slopes.frequencies):
        slopes.tune(index)
        entries.refill()
        factors = slopes.factors(simulation)
        if not index:
            at_first = np.where(factors == 0, np.inf, factors)
        ratios, readings = factors / at_first, {}
        try:
            for reader, value, rows in _weights(entries, slopes, modulators, bypassed):
                varying = np.transpose([rows[:, c.vary] @ c.each[index] for c in changes])
                rows[:, slopes.factored] *= np.where(np.isinf(at_first), 1, ratios)
                along = np.array([firsts @ row for row in rows]) + varying
                readings[reader.detector.name] = Dual(value, from_real_rows(along.real, value))
        except Unsolved:
            raise RomhomError(
                f"The signal's equations are singular at {frequency:g} Hz, as at the resonance of "
                "an undamped pendulum. Leave that frequency out."
            ) from None
        found.append(readings)
        advance()
    slopes.tune(0)
    return found


def _weights(
    entries: Entries, slopes: Slopes, modulators: list[Any], bypassed: Any
) -> Iterator[tuple[Reader, Numbers, Complexes]]:
    """Yield each reading, with weights [row, entry] whose product with a slope is the row's."""
    signal, variances = entries.signal, {}
    if noises := [each for each in slopes.readers if each.has_variance]:
        with _passing_noise(signal, modulators):
            variances = {reader: _variance(entries, reader) for reader in noises}
    x: Complexes = np.zeros(len(entries.places), np.complex128)
    if any(reader.reads_sidebands for reader in slopes.readers):
        entries.refill()
        (x,) = signal.system.solve(signal.sources[None])
    for reader, own in zip(slopes.readers, slopes.of_readers, strict=True):
        at, variance = reader.unknowns(entries), variances.get(reader)
        value, rows = reader.linearised(entries, x[at], variance.value if variance else 0.0)
        weights = np.zeros((len(rows), slopes.size), np.complex128)
        for row, into in zip(rows, weights, strict=True):
            into[own] = row.weights
            if variance:
                into[: entries.noise.stop] = row.per_variance * variance.of_entries
                into[own][: at.size] = row.per_variance * variance.of_selection
                into[bypassed] = 0
            if row.seed.any():
                (multipliers,) = signal.system.solve(row.seed[None], at=at, transposed=True)
                into[: entries.matrices.stop] -= entries.of_matrix(multipliers, x)
                into[entries.sources] = multipliers[entries.places]
        yield reader, value, weights


def _variance(entries: Entries, reader: Reader) -> _Variance:
    system, at, noise = entries.signal.system, reader.unknowns(entries), entries.noise_matrix()
    s, counted = reader.coefficients(entries)[0], counted_sources(reader.workspace(entries))
    (conjugate,) = system.solve(s.conj()[None], at=at, transposed=True)
    chosen = counted * conjugate.conj()
    driven = noise @ chosen
    (c,) = system.solve((driven + counted * (conjugate @ noise).conj())[None])
    weights = np.concatenate(
        [entries.of_matrix(-conjugate, c), entries.of_noise(conjugate, chosen)]
    )
    return _Variance(float((conjugate @ driven).real), weights, c[at].conj())


@contextmanager
def _passing_noise(signal: Any, modulators: list[Any]) -> Iterator[None]:
    """For noise, Finesse lets each frequency through a modulator unchanged."""
    bits = signal.bits_of(modulators)
    try:
        for workspace in signal.workspaces_of(bits):
            workspace.fill_quantum_matrix()
            signal.refactor()
        yield
    finally:
        signal.stale |= bits
