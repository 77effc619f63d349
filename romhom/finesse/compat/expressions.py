"""One evaluator: an expression has the value that Python gives it, as in a single run.

Finesse compiles each changing expression from its printed text with a C evaluator, which misreads
much of it. Here that evaluator is given text of our own, with only the operations on which the two
agree. A parameter with any other is evaluated in Python, and handed over as a plain number.
"""

import math
import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from finesse import Model
from finesse.parameter import Parameter, ParameterInfo, ParameterRef
from finesse.symbols import Function, Symbol, operator_add, operator_mul

_BETWEEN = {operator.add: "+", operator.sub: "-", operator.mul: "*", operator.truediv: "/"}
_BETWEEN |= {operator_add: "+", operator_mul: "*"}
_AROUND = {
    operator.neg: "(-1*{})",
    operator.pos: "{}",
    operator.abs: "abs({})",
    np.sqrt: "sqrt({})",
}
_NUMBER = ParameterInfo("number", "", float, float, "", False, True), Model()
_compiling: "ContextVar[Expressions | None]" = ContextVar("romhom expressions", default=None)


class _Variable(NamedTuple):
    """What Finesse asks of a parameter that a text names."""

    name: str
    cyexpr_name: bytes
    parameter: Any


class _Unknown(Exception):
    pass


class Expressions:
    """The changing expressions of one build."""

    def __init__(self) -> None:
        self.variables: dict[str, _Variable] = {}
        self._texts: dict[int, str | None] = {}
        self._in_python: list[tuple[Any, Any]] = []

    @contextmanager
    def compiling(self) -> Iterator[None]:
        """Stand in for each expression that Finesse compiles in this block."""
        token = _compiling.set(self)
        try:
            yield
        finally:
            _compiling.reset(token)

    @property
    def needs_python(self) -> bool:
        """Whether `update` has anything to do."""
        return bool(self._in_python)

    def update(self) -> None:
        """Evaluate again those that are left to Python."""
        for number, expression in self._in_python:
            number.value = expression.eval()

    def text_of(self, expression: Any) -> str | None:
        """Return the text for the C evaluator, or None if the expression cannot change."""
        try:
            return self._text(expression)
        except _Unknown:
            number = Parameter(*_NUMBER)
            number.value = expression.eval()
            self._in_python.append((number, expression))
            return self._name(number)

    def _text(self, symbol: Any) -> str | None:
        if type(symbol) is ParameterRef:
            if (key := id(each := symbol.parameter)) not in self._texts:
                plain = self._name(each) if each.is_tunable else None
                self._texts[key] = self.text_of(each.value) if each.is_symbolic else plain
            return self._texts[key]
        if not isinstance(symbol, Function) or not any(texts := list(map(self._text, symbol.args))):
            return None
        parts = [
            text or _literal(each.eval()) for text, each in zip(texts, symbol.args, strict=True)
        ]
        if symbol.op in _BETWEEN:
            return f"({_BETWEEN[symbol.op].join(parts)})"
        if symbol.op in _AROUND:
            return _AROUND[symbol.op].format(*parts)
        if symbol.op is operator.pow and not texts[1] and symbol.args[1].eval() % 1 == 0:
            return "pow({},{})".format(*parts)
        raise _Unknown

    def _name(self, parameter: Any) -> str:
        name = f"v{len(self.variables)}_"
        self.variables[name] = _Variable(name, name.encode(), parameter)
        return name


def _literal(number: Any) -> str:
    if not isinstance(number, Real) or math.isnan(number):
        raise _Unknown
    return f"({float(number)!r})".replace("inf", "1/0")


class _StandIn(Symbol):  # type: ignore[misc]
    """An expanded expression, as Finesse asks for it just before it compiles it."""

    def __init__(self, expression: Any, expand: Callable[[Any], Any], build: Expressions) -> None:
        self._expression, self._expand, self._build, self._text = expression, expand, build, ""

    def eval(self, **options: Any) -> Any:
        if options == {"keep_changing_symbols": True}:
            self._text = self._build.text_of(self._expression) or ""
            return self if self._text else self._expression.eval()
        return (self._expand(self._expression) if options else self._expression).eval(**options)

    def parameters(self, memo: Any = None) -> list[Any]:
        if not self._text:
            return list(self._expand(self._expression).parameters(memo))
        return [each for name, each in self._build.variables.items() if name in self._text]

    def __str__(self) -> str:
        return self._text or str(self._expand(self._expression))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._expand(self._expression), name)


def standing_in(expand: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Return what takes the place of `Symbol.expand_symbols`."""

    def expand_symbols(symbol: Any) -> Any:
        build = _compiling.get()
        return _StandIn(symbol, expand, build) if build else expand(symbol)

    return expand_symbols
