"""The random numbers that a model's own code may draw, which a check must give back."""

import inspect
import random
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from romhom.finesse.compat.private import simulated_as
from romhom.finesse.reuse.history import maps_of

_GENERATORS = np.random.Generator, np.random.RandomState, random.Random


class HasDrawn(Exception):
    """The model has drawn random numbers, so no two runs of it agree."""


def generators_of(model: Any) -> list[Any]:
    """Return the global generators and those that the maps' functions name, if code is the user's.

    Finesse itself draws nothing, and other threads may be using the global ones.
    """
    pairs = ((data.OPD_function, data.amplitude_function) for data in maps_of(model))
    functions = [each for pair in pairs for each in pair if each is not None]
    if not functions and all(map(simulated_as, model.elements.values())):
        return []
    named = (value for each in functions for value in _named_by(each))
    return [random, np.random, *(each for each in named if isinstance(each, _GENERATORS))]


@contextmanager
def given_back(generators: list[Any]) -> Iterator[None]:
    """Undo what the block draws, and raise `HasDrawn` if there was any."""
    states = list(map(_state, generators))
    try:
        yield
    finally:
        used = [pair for pair in zip(generators, states, strict=True) if _has_moved(*pair)]
        for generator, state in used:
            if isinstance(generator, np.random.Generator):
                generator.bit_generator.state = state
            else:
                (getattr(generator, "set_state", None) or generator.setstate)(state)
    if used:
        raise HasDrawn


def _state(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    return generator.get_state(False) if hasattr(generator, "get_state") else generator.getstate()


def _has_moved(generator: Any, state: Any) -> bool:
    return bool(_listed(_state(generator)) != _listed(state))


def _listed(state: Any) -> Any:
    if isinstance(state, dict):
        return {key: _listed(value) for key, value in state.items()}
    return state.tolist() if isinstance(state, np.ndarray) else state


def _named_by(function: Any) -> list[Any]:
    if isinstance(function, partial):
        return [*function.args, *function.keywords.values(), *_named_by(function.func)]
    if not (inspect.isfunction(function) or inspect.ismethod(function)):
        return []
    names = inspect.getclosurevars(function)
    return [*names.nonlocals.values(), *names.globals.values(), *(function.__defaults__ or ())]
