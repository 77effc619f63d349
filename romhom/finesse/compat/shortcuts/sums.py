"""The sums that degrees of freedom make, as SymPy would leave them, without the wait for SymPy."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from finesse.parameter import ParameterRef
from finesse.symbols import Constant, Function, operator_add, operator_mul


def _terms(symbol: Any) -> list[tuple[Any, Any]]:
    """Split a sum into pairs of a factor and what it multiplies, which is None for a constant."""
    if type(symbol) is Constant and isinstance(symbol.value, int | float):
        return [] if symbol.value == 0 else [(symbol.value, None)]
    if type(symbol) is Function:
        op, args = symbol.op, symbol.args
        if op in (operator.add, operator_add):
            return [term for each in args for term in _terms(each)]
        if op in (operator.mul, operator_mul) and len(args) == 2 and type(args[0]) is Constant:
            return [(args[0].value, args[1])]
    return [(1, symbol)]


def _place(term: tuple[Any, Any]) -> tuple[Any, ...]:
    """SymPy sorts by the factor's sign, odd mantissa and power of two, and then by the name."""
    factor, reference = term
    top, bottom = abs(float(factor)).as_integer_ratio()
    twos = top & -top
    return () if reference is None else (factor < 0, top // twos, twos / bottom, reference.name)


def linear(simplify: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """SymPy only sorts a sum of different parameters, if its factors are all ±1 or all floats."""

    def sort(symbol: Any) -> Any:
        terms = _terms(symbol)
        floats = [isinstance(a, float) and 1e-15 < abs(a) < 1e15 for a, _ in terms]
        signs = [isinstance(a, int | np.integer) and abs(a) == 1 for a, x in terms if x is not None]
        constants = [is_float for is_float, (_, x) in zip(floats, terms, strict=True) if x is None]
        names = {x.name for _, x in terms if type(x) is ParameterRef}
        plain = names and len(names) == len(signs) and constants in ([], [True])
        if not (plain and (all(floats) or all(signs))):
            return simplify(symbol)
        kind, parts = float if all(floats) else int, []
        for a, x in sorted(terms, key=_place):
            parts.append(float(a) if x is None else x if kind is int and a == 1 else kind(a) * x)
        return np.sum(parts)

    return sort
