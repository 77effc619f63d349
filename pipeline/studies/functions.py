"""The user's functions on their way to the workers, with what the script has set up around them."""

import hashlib
import inspect
import linecache
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from types import CodeType
from typing import Any

import romhom
from pipeline.studies.modules import own_modules
from pipeline.studies.pickling import Pickled, Pickler
from pipeline.studies.streams import REMEDY, RNG
from romhom.errors import RomhomError

# Tells a worker that lives in the script's own process from the others.
PROCESS = secrets.token_hex(8)


@dataclass(frozen=True)
class Parcel:
    """All that a worker needs of a study, besides the points."""

    pickled: Pickled
    """`evaluate`, `setup`, and the keywords of the `romhom.finesse.enable` in force, if any."""
    sources: dict[str, str]
    """The text of each script or cell, for tracebacks."""
    seed: int | None
    labelled: bool
    kernels: str
    """The choice of `romhom.use_kernels`."""
    takes_turns: bool
    """Whether points share more than a copy can part, so that a process runs one at a time."""
    process: str = PROCESS


class Functions:
    """`evaluate`, and the `setup` that gives its first argument, checked for a `point`.

    `parcel` is for the workers, `digest` is that of the code in it, and `warnings` are due.
    """

    def __init__(
        self,
        evaluate: Callable[..., Any],
        setup: Callable[[], Any] | None,
        point: dict[str, Any],
        seed: int | None,
        labelled: bool,
    ) -> None:
        if setup is not None:
            _require_call("setup", setup, (), {})
        if seed is not None and RNG in point:
            raise RomhomError(f"A parameter is named {RNG!r}, which seed= takes; give another.")
        keywords = point if seed is None else point | {RNG: None}
        _require_call("evaluate", evaluate, () if setup is None else ("context",), keywords)
        plug_in = sys.modules.get("romhom.finesse.running")
        self._objects = (
            evaluate,
            setup,
            plug_in and plug_in.enabled_with(),
        )
        self._seed, self._labelled = seed, labelled
        self._own, self._lacking = own_modules(), dict[str, Any]()
        self._imported_anew = False
        self.warnings: list[str] = []
        pickler = self._pack()
        self.digest = _digest(pickler.code, evaluate, setup)
        if pickler.looks_up_names:
            self.warnings.append(
                "A function of your script calls globals(), and on a worker that has only the "
                "variables which your functions name. Put what it looks up into a dict."
            )
        self.has_generator = bool(pickler.generators)
        if self.has_generator:
            self.warnings.append(
                f"Your functions carry a random generator to the workers ({pickler.generators[0]})."
                f" Each has its own copy, so draws may repeat, and depend on the workers. {REMEDY}"
            )

    def repack(self, reason: str, missing: str | None) -> bool:
        """Pack otherwise, since a worker could not load the parcel. Tell whether there was a way.

        `missing` is the package that the worker lacks, if that was the `reason`.
        """
        found = {
            name: module
            for name, module in sys.modules.copy().items()
            if name == missing or name.startswith(f"{missing}.")
        }
        files = (getattr(module, "__file__", None) or ".py" for module in found.values())
        if found.keys() - self._lacking.keys() and all(file.endswith(".py") for file in files):
            self._lacking |= found
        elif self._own.keys() & set(self.parcel.pickled.modules):
            self._leave_modules(reason)
        else:
            return False
        self._pack()
        return True

    def _pack(self) -> Pickler:
        pickler = Pickler(self._own | self._lacking)
        try:
            pickled = pickler.pickled(self._objects)
        except Exception as error:
            if not self._own:
                raise RomhomError(
                    f"evaluate and setup cannot be sent to the workers ({error}). Make whatever "
                    "cannot be pickled, such as a model or an open file, inside setup."
                ) from error
            self._leave_modules(f"{type(error).__name__}: {error}")
            return self._pack()
        files = {code.co_filename for code in pickler.code}
        sources = {name: "".join(linecache.getlines(name)) for name in files}
        kernels = romhom.use_kernels("auto")
        romhom.use_kernels(kernels)
        # `numpy.random.seed` acts on the whole process, as do imports and romhom's own switches.
        seeds = any("seed" in code.co_names for code in pickler.code)
        shared = any(each is not None for each in self._objects[1:]) or kernels != "auto"
        takes_turns = bool(shared or seeds or pickler.imports or self._imported_anew)
        self.parcel = Parcel(pickled, sources, self._seed, self._labelled, kernels, takes_turns)
        return pickler

    def _leave_modules(self, reason: str) -> None:
        self._own, self._imported_anew = {}, True
        self.warnings.append(
            f"Your own modules cannot be copied to the workers ({reason:.200}), so each worker "
            "imports them anew, and whatever the script has changed in them is lost. Make what "
            "cannot be pickled, such as a model or an open file, inside setup."
        )


def _digest(code: list[CodeType], *functions: object) -> str:
    """Return a digest of what the code does, whatever its file, its lines and its comments."""
    parts = {_described(each) for each in code}
    for function in functions:  # These may be a library's, which travel by name.
        own = getattr(function, "__code__", None)
        parts.add(_described(own) if own else getattr(function, "__qualname__", ""))
        keywords = getattr(function, "__kwdefaults__", None) or {}
        defaults = *(getattr(function, "__defaults__", None) or ()), *keywords.values()
        parts.add(repr([each for each in defaults if isinstance(each, int | float | str)]))
    return hashlib.sha256(repr(sorted(parts)).encode()).hexdigest()[:32]


def _described(constant: Any) -> str:
    if isinstance(constant, CodeType):
        constant = constant.co_code, constant.co_names, constant.co_varnames, constant.co_consts
    if isinstance(constant, tuple):
        return f"({','.join(map(_described, constant))})"
    # The order of a set differs from one process to the next.
    return repr(sorted(map(_described, constant)) if isinstance(constant, frozenset) else constant)


def _require_call(
    name: str, function: Any, arguments: tuple[str, ...], keywords: dict[str, Any]
) -> None:
    if not callable(function):
        raise RomhomError(f"{name} is {function!r:.80}; give a function.")
    try:
        with suppress(ValueError):  # Some compiled functions have no signature.
            inspect.signature(function, follow_wrapped=False).bind(*arguments, **keywords)
    except TypeError as error:
        call = ", ".join((*arguments, *(f"{keyword}=…" for keyword in keywords)))
        hint = (
            f", or give the study a seed= for {RNG}" if f"argument: '{RNG}'" in str(error) else ""
        )
        raise RomhomError(
            f"The study calls {name}({call}), and your function does not take that: {error}. "
            f"Give it these arguments{hint}."
        ) from None
