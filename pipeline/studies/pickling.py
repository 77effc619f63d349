"""A copy of the user's functions, with all that they reach of the script and of its own modules.

cloudpickle copies what a script defines, and names all else for the worker to import. A module
that is imported anew has lost what the script did to it, so the user's own are copied as well.
"""

import functools
import importlib
import io
import pickle
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from types import BuiltinMethodType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import cloudpickle  # type: ignore[import-untyped]
import numpy as np

from pipeline.studies.modules import code_on_disk, computes_imports, imported_by, loaded_by
from pipeline.studies.streams import GENERATORS, global_generators, seeds_on_import

_CACHED = type(functools.cache(int))
# How a module was found says nothing of its state, and need not be fit to pickle.
_NOT_COPIED = "__builtins__", "__loader__", "__spec__", "__warningregistry__"


@dataclass(frozen=True)
class Pickled:
    """Some objects as `content`. The `modules` that they reach are copied into it."""

    content: bytes
    modules: tuple[str, ...]

    def load(self) -> tuple[Any, dict[str, ModuleType | None]]:
        """Return a new copy of the objects, and the modules that their `import` statements mean."""
        for name in self.modules:  # For what they do to libraries as they are imported.
            with suppress(Exception):
                importlib.import_module(name)
        unpickler = _Unpickler(io.BytesIO(self.content), self.modules)
        objects, modules = unpickler.load(), dict[str, ModuleType | None]()
        while more := unpickler.load():
            modules |= more
        return objects, modules


class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Copies the modules `own` too. It notes the `code` and the `generators` that it meets."""

    def __init__(self, own: dict[str, ModuleType]) -> None:
        self._stream = io.BytesIO()
        super().__init__(self._stream)
        self.code: list[CodeType] = []
        self.generators: list[str] = []
        self.imports: set[str] = set()
        """The own modules that the code imports as it runs."""
        self.looks_up_names = False
        """Whether a function of the script calls `globals`, where most variables are absent."""
        self._own, self._reached = own, dict[str, None]()
        self._by_variables = {id(vars(module)): module for module in own.values()}
        self._blanks: dict[int, _Call] = {}

    def pickled(self, objects: Any) -> Pickled:
        """Return the copy of `objects`."""
        with ExitStack() as registered:
            for name in self._own.keys() - cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(self._own[name])
                registered.callback(cloudpickle.unregister_pickle_by_value, self._own[name])
            self.dump(objects)
            sent = set[str]()
            while due := sorted(self.imports - sent):  # Their code may import yet more.
                self.dump({name: self._own.get(name) for name in due})
                sent.update(due)
            self.dump({})
        return Pickled(self._stream.getvalue(), tuple(self._reached))

    def reducer_override(self, thing: Any) -> Any:
        """Return how a worker makes `thing`, as `__reduce__` would."""
        if isinstance(thing, _Call):
            return thing.function, thing.arguments
        if isinstance(thing, CodeType):
            self.code.append(thing)  # cloudpickle drops the file's name, which tracebacks need.
            return _from_file, (thing.co_filename, *self.dispatch_table[CodeType](thing))
        if isinstance(thing, ModuleType) and id(vars(thing)) in self._by_variables:
            self._reach(thing.__name__)
            state = {key: value for key, value in vars(thing).items() if key not in _NOT_COPIED}
            if "__path__" in state:
                state["__path__"] = list(state["__path__"])
            return _same, (self._blank(thing),), state
        if isinstance(thing, _CACHED) and thing.__module__ in (*self._own, "__main__"):
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        if type(thing) is functools.cached_property:  # Before Python 3.12 it holds a lock.
            return functools.cached_property, (thing.func,), {"attrname": thing.attrname}
        if type(thing) is WeakKeyDictionary:  # As `functools.singledispatch` holds one.
            return WeakKeyDictionary, (), None, None, iter(list(thing.items()))
        if isinstance(thing, np.ndarray) and hasattr(thing, "from_unmasked"):
            masked: Any = thing  # astropy's kind, whose pickle has no mask.
            return masked.from_unmasked, (masked.unmasked, masked.mask)
        if isinstance(thing, BuiltinMethodType | MethodType):
            if any(thing.__self__ is each for each in global_generators()):
                self.generators.append(f"the global generator's {thing.__name__}")
        elif isinstance(thing, GENERATORS):
            for number, each in enumerate(global_generators()):
                if thing is each:  # As SciPy's distributions hold it. A worker has its own.
                    return _global_generator, (number,)
            self.generators.append(f"a {type(thing).__name__}")
        reduced = super().reducer_override(thing)
        if reduced is NotImplemented or not isinstance(thing, FunctionType | type):
            return reduced
        make, arguments, *rest = reduced
        if "<locals>" not in thing.__qualname__ and "<lambda>" not in thing.__qualname__:
            self._reach(thing.__module__)
        if isinstance(thing, FunctionType):
            self._note_imports(thing.__code__, thing.__globals__.get("__package__"))
            self._note_lookups(thing)
            # cloudpickle would give a module and its functions a set of variables each.
            if module := self._by_variables.get(id(thing.__globals__)):
                arguments = arguments[0], _Call(vars, (self._blank(module),)), *arguments[2:]
        elif rest:
            # Given the identity that it keeps here, cloudpickle would refill the class of an
            # earlier copy, or in the script's own process the original.
            arguments = *arguments[:-2], None, arguments[-1]
        return make, arguments, *rest

    def _blank(self, module: ModuleType) -> "_Call":
        """Return what becomes the one copy of `module`, as yet without its variables."""
        facts = {key: vars(module).get(key) for key in ("__package__", "__file__")}
        return self._blanks.setdefault(id(module), _Call(_new_module, (module.__name__, facts)))

    def _reach(self, name: str) -> None:
        if name in self._own:
            self._reached[name] = None

    def _note_imports(self, code: CodeType, package: str | None) -> None:
        if computes_imports(code):
            self.imports.update(self._own)
        for name in set(imported_by(code, package)):
            if name in self._own:
                self.imports.add(name)
            elif name not in self.imports and (found := code_on_disk(name)):
                self.imports.add(name)
                self.code.append(found[0])
                if seeds_on_import(found[0]):
                    self.generators.append(f"in the module {name}")
                self._note_imports(*found)

    def _note_lookups(self, function: FunctionType) -> None:
        """Copy all of a module whose function finds variables by their names as it runs."""
        code, module = function.__code__, self._by_variables.get(id(function.__globals__))
        names = set(loaded_by(code, "LOAD_GLOBAL"))
        if module is None:
            self.looks_up_names |= "globals" in names
        elif names & {"globals", "eval", "exec"} or (
            "sys" in names and "modules" in loaded_by(code, "LOAD_ATTR")
        ):
            self.imports.add(module.__name__)


class _Unpickler(pickle.Unpickler):
    """Refuses an object that pickles itself as a name in a module that is copied."""

    def __init__(self, stream: io.BytesIO, copied: tuple[str, ...]) -> None:
        super().__init__(stream)
        self._copied = copied

    def find_class(self, module: str, name: str) -> Any:
        if module in self._copied:
            raise pickle.UnpicklingError(f"{module}.{name} cannot be copied")
        return super().find_class(module, name)


@dataclass(frozen=True, eq=False)
class _Call:
    """Arrives as the result of this call."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]


def _same(thing: Any) -> Any:
    return thing


def _new_module(name: str, facts: dict[str, Any]) -> ModuleType:
    module = ModuleType(name)
    vars(module).update(facts)
    return module


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _global_generator(number: int) -> Any:
    return global_generators()[number]


def _from_file(name: str, make: Callable[..., CodeType], arguments: tuple[Any, ...]) -> CodeType:
    return make(*arguments).replace(co_filename=name)
