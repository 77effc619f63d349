"""Derivatives under the condition that the error signals stay as they are."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from romhom._support.arrays import Numbers, Reals
from romhom._support.checks import warn
from romhom.errors import RomhomError

# A lock is far from its set point beyond this many times its accuracy.
_FAR = 10
# The share by which the errors of the sensing matrix may change its inverse.
_DOUBT = 1e-3


def enabled_locks(model: Any) -> list[Any]:
    """Return the locks that `run_locks()` would run."""
    locks = [lock for lock in model.locks if lock.enabled]
    if not locks:
        warn("locks is True, but the model has no enabled lock. Enable one, or leave locks out.")
    return locks


def check_of_the_carrier(locks: Sequence[Any], read_signals: Sequence[bool]) -> None:
    """Refuse error signals that read audio sidebands or noise."""
    for lock, reads_signals in zip(locks, read_signals, strict=True):
        if reads_signals:
            raise RomhomError(
                f"{lock.error_signal.name}, the error signal of {lock.name}, reads a signal or "
                "noise. Give it a detector of the carrier, or disable that lock."
            )


def check_errors(locks: Sequence[Any], readings: Sequence[Numbers]) -> None:
    """Refuse error signals that are no real numbers."""
    for lock, reading in zip(locks, readings, strict=True):
        if reading.ndim or np.iscomplexobj(reading):
            raise RomhomError(
                f"{lock.error_signal.name}, the error signal of {lock.name}, is not one real "
                "number. Give a demodulation phase, or disable that lock."
            )


def warn_if_far(locks: Sequence[Any], readings: Sequence[Numbers]) -> None:
    """Warn of the locks whose error signals are far from their set points."""
    far = []
    for lock, reading in zip(locks, readings, strict=True):
        error, accuracy = float(reading) - float(lock.offset), float(lock.accuracy)
        if abs(error) > _FAR * accuracy:
            far.append(f"{lock.name} is off by {error:.3g}, with an accuracy of {accuracy:.3g}")
    if far:
        warn(
            f"The locks are far from their set points: {'; '.join(far)}. The derivatives hold the "
            "error signals where they are. Call model.run('run_locks()') first."
        )


def inverse(locks: Sequence[Any], sensing: Reals, errors: Reals) -> Reals:
    """Return the inverse of the `sensing` matrix [error signal, feedback], given its `errors`."""
    try:
        inverted = np.linalg.inv(sensing)
        # Unlike a condition number, this does not depend on the units of signals and feedbacks.
        doubt = abs(np.linalg.eigvals(abs(inverted) @ errors)).max(initial=0)
    except np.linalg.LinAlgError:
        doubt = np.inf
    if doubt > _DOUBT:
        culprits = _culprits(locks, sensing, errors)
        raise RomhomError(
            f"The sensing matrix of the locks is singular, through {culprits}. Give each lock an "
            "error signal and a feedback of its own, with a slope between them, or disable it."
        )
    return np.asarray(inverted, np.float64)


def _culprits(locks: Sequence[Any], sensing: Reals, errors: Reals) -> str:
    """Name the locks that take part in the weakest combination of signals or of feedbacks."""
    for axis in (0, 1):
        scale = errors.max(axis=axis, keepdims=True) + np.finfo(float).tiny
        sensing, errors = sensing / scale, errors / scale
    signals, _, feedbacks = np.linalg.svd(sensing)
    shares = np.maximum(abs(signals[:, -1]), abs(feedbacks[-1]))
    return " and ".join(
        f"{lock.name} (from {lock.error_signal.name} to {lock.feedback.full_name})"
        for lock, share in zip(locks, shares, strict=True)
        if share > 0.01
    )
