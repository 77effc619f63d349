"""Random numbers: a stream for each point, and the generators whose draws workers would repeat."""

import dis
import hashlib
import itertools
import json
import pickle
import random
from types import CodeType
from typing import Any

import numpy as np

# The keyword under which `evaluate` gets its stream.
RNG = "rng"

GENERATORS = (
    np.random.Generator,
    np.random.RandomState,
    np.random.BitGenerator,
    random.Random,
)
# A sequence is harmless, unless points spawn from it.
_STATEFUL = (*GENERATORS, np.random.SeedSequence)
_SEEDERS = {"default_rng", "RandomState", "Random", "seed"}
REMEDY = f"Give the study a seed=, and draw from the {RNG}= that evaluate then gets."


def stream(seed: int, point: dict[str, Any]) -> np.random.Generator:
    """Return the generator of a point. Stored studies rely on this recipe: never change it."""
    text = json.dumps([seed, sorted((name, _spelled(value)) for name, value in point.items())])
    entropy = int.from_bytes(hashlib.sha256(text.encode()).digest(), "big")
    return np.random.Generator(np.random.PCG64(entropy))


def global_generators() -> tuple[Any, Any]:
    """Return the generators behind the functions of `numpy.random` and of `random`."""
    numpys: Any = np.random.normal
    pythons: Any = random.random
    return numpys.__self__, pythons.__self__


def states(things: list[Any]) -> dict[int, bytes]:
    """Return a digest of each generator among `things`, and of the global ones, by its `id`."""
    found = (each for each in (*things, *global_generators()) if isinstance(each, _STATEFUL))
    repeatable = (each for each in found if not isinstance(each, random.SystemRandom))
    return {id(each): hashlib.sha256(pickle.dumps(each)).digest() for each in repeatable}


def seeds_on_import(module: CodeType) -> bool:
    """Tell whether the code of a module seeds a generator, outside its functions."""
    return any(
        step.opname in ("LOAD_ATTR", "LOAD_METHOD", "LOAD_NAME")
        and step.argval in _SEEDERS
        and then.opname in ("LOAD_CONST", "LOAD_NAME")  # Without an argument, none are alike.
        for step, then in itertools.pairwise(dis.get_instructions(module))
    )


def _spelled(value: Any) -> list[str]:
    """Return the same for equal values: an axis of integers may grow into one of floats."""
    if isinstance(value, str):
        return [value]
    parts = value.real, value.imag
    return [str(int(part)) if part % 1 == 0 else float(part).hex() for part in parts]
