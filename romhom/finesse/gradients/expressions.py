"""The chain rule through the expression of a `mathd` detector, or of a parameter."""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from finesse import symbols
from scipy.special import jvp

from romhom._support.arrays import Numbers


class Dual(NamedTuple):
    """A value, and its slopes along some real directions, which are the last axis.

    A slope is NaN at a kink, such as that of abs at 0: it is bounded, but has no single value.
    """

    value: Numbers
    slopes: Numbers | None = None


class NoDerivative(Exception):
    """The text says which operation has none."""


def _product(*factors: Any) -> list[Any]:
    return [math.prod(factors[:i] + factors[i + 1 :]) for i in range(len(factors))]


# The partial derivatives, with respect to each argument, of the functions that have them.
_PARTIALS: dict[Any, Callable[..., Any]] = {
    operator.add: lambda a, b: (1, 1),
    symbols.operator_add: lambda *terms: [1] * len(terms),
    operator.sub: lambda a, b: (1, -1),
    operator.mul: _product,
    symbols.operator_mul: _product,
    operator.truediv: lambda a, b: (1 / b, -a / b**2),
    operator.pow: lambda a, b: (b * a ** (b - 1), a**b * np.log(a)),
    operator.mod: lambda a, b: (1, -(a // b)),
    operator.floordiv: lambda a, b: (0, 0),
    np.exp: lambda a: [np.exp(a)],
    np.log: lambda a: [1 / a],
    np.log10: lambda a: [1 / (a * math.log(10))],
    np.sqrt: lambda a: [0.5 / np.sqrt(a)],
    np.sin: lambda a: [np.cos(a)],
    np.cos: lambda a: [-np.sin(a)],
    np.tan: lambda a: [np.cos(a) ** -2],
    np.arcsin: lambda a: [1 / np.sqrt(1 - a**2)],
    np.arccos: lambda a: [-1 / np.sqrt(1 - a**2)],
    np.arctan: lambda a: [1 / (1 + a**2)],
    np.arctan2: lambda y, x: (x / (x**2 + y**2), -y / (x**2 + y**2)),
    symbols.PYFUNCTION_MAP["erf"]: lambda a: [2 / math.sqrt(math.pi) * np.exp(-(a**2))],
    symbols.PYFUNCTION_MAP["jv"]: lambda order, a: (math.nan, jvp(order, a)),
}
# These are linear over the reals, so they act on a slope as on a value.
_LINEAR = (
    *(operator.neg, operator.pos, np.conj, np.real, np.imag),
    *(np.radians, np.degrees, np.deg2rad, np.rad2deg),
)


def evaluate(expression: Any, leaf: Callable[[Any], Dual]) -> Dual:
    """Return the `Dual` of a Finesse expression, given that of each constant and parameter."""
    if not isinstance(expression, symbols.Function):
        return leaf(expression)
    return _apply(expression.name, expression.op, [evaluate(a, leaf) for a in expression.args])


@np.errstate(all="ignore")
def _apply(name: str, function: Any, arguments: list[Dual]) -> Dual:
    values = [argument.value for argument in arguments]
    result = np.asarray(function(*values))
    if all(argument.slopes is None for argument in arguments):
        return Dual(result)
    slopes: Any = arguments[0].slopes
    if function in _LINEAR:
        return Dual(result, function(slopes))
    if function is operator.abs:
        return Dual(result, ((values[0].conj() / result)[..., None] * slopes).real)
    if function is np.sum:
        return Dual(result, slopes.reshape(-1, slopes.shape[-1]).sum(axis=0))
    if function is np.std:
        apart = (values[0] - values[0].mean()).conj().ravel() / (values[0].size * result)
        return Dual(result, (apart @ slopes.reshape(-1, slopes.shape[-1])).real)
    if function in (np.dot, operator.matmul) and all(value.ndim == 1 for value in values):
        return _apply(name, np.sum, [_apply(name, operator.mul, arguments)])
    if function not in _PARTIALS:
        raise NoDerivative(f"romhom has no rule for its function {name}")
    slopes = 0.0
    for partial, argument in zip(_PARTIALS[function](*values), arguments, strict=True):
        if argument.slopes is None:
            continue
        if not np.isfinite(partial).all():
            at = ", ".join(f"{value}" for value in values)
            raise NoDerivative(f"its function {name} has no finite slope at {at:.80}")
        factor = np.broadcast_to(partial, result.shape)[..., None]
        # abs(a)**2 is smooth where abs(a) is not.
        slopes = slopes + np.where(factor == 0, 0, factor * argument.slopes)
    return Dual(result, slopes)
