"""Quicker walks over Finesse's expressions. They remember nothing, and round as Finesse does."""

from collections.abc import Callable
from typing import Any

from finesse.parameter import ParameterRef
from finesse.symbols import Constant, Function, Symbol

from romhom.finesse.compat.patches import Patch


def _value(symbol: Any, keep_changing: bool) -> Any:
    kind = type(symbol)
    if kind is Function:
        if len(args := symbol.args) == 2:
            return symbol.op(_value(args[0], keep_changing), _value(args[1], keep_changing))
        return symbol.op(*[_value(each, keep_changing) for each in args])
    if kind is ParameterRef:
        parameter = symbol._ParameterRef__param
        if type(value := parameter.value) is float:
            return symbol if keep_changing and parameter.is_tunable else value
    elif kind is Constant and type(value := symbol._Constant__value) in (int, float):
        return value
    return symbol.eval(keep_changing_symbols=True) if keep_changing else symbol.eval()


def _evaluating(evaluate: Callable[..., Any]) -> Callable[..., Any]:
    def quickly(function: Any, **options: Any) -> Any:
        if type(function) is Function and options in ({}, {"keep_changing_symbols": True}):
            try:
                return _value(function, bool(options))
            except (ZeroDivisionError, TypeError):
                pass  # Finesse has an answer to the one and a message for the other.
        return evaluate(function, **options)

    return quickly


def _leaves(symbol: Any) -> list[Any]:
    """Return every part of an expression that is no plain function or constant."""
    leaves, parts = [], [symbol]
    for part in parts:
        if (kind := type(part)) is Function:
            parts += part.args
        elif kind is not Constant:
            leaves.append(part)
    return leaves


def _expanding(expand: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def if_needed(symbol: Any) -> Any:
        for leaf in _leaves(symbol):
            if type(leaf) is not ParameterRef or leaf._ParameterRef__param.is_symbolic:
                return expand(symbol)
        return symbol

    return if_needed


def _changing(is_changing: Any) -> property:
    def by_its_leaves(symbol: Any) -> bool:
        if type(symbol) is not Function:
            return bool(is_changing.fget(symbol))
        return any(leaf.is_changing for leaf in _leaves(symbol))

    return property(by_its_leaves, doc=is_changing.__doc__)


PATCHES = [
    Patch(Function, "eval", _evaluating),
    Patch(Symbol, "expand_symbols", _expanding),
    Patch(Symbol, "is_changing", _changing),
]
