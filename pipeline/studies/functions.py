"""The user's functions on their way to the workers."""

import inspect
import io
import linecache
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from types import CodeType
from typing import Any

import cloudpickle  # type: ignore[import-untyped]

from romhom.errors import RomhomError


class Functions:
    """`evaluate`, and the `setup` that gives its first argument, checked for a `point` and packed.

    `packed` is the pickle of both, with the text of their scripts or cells, for tracebacks.
    """

    def __init__(
        self, evaluate: Callable[..., Any], setup: Callable[[], Any] | None, point: dict[str, Any]
    ) -> None:
        if setup is not None:
            _require_call("setup", setup, (), {})
        _require_call("evaluate", evaluate, () if setup is None else ("context",), point)
        self._functions, self._included = (evaluate, setup), set[str]()
        self.packed = self._pack()

    def include(self, package: str | None) -> bool:
        """Pack the code of a `package` that a worker lacks too, and tell whether that is new."""
        files = {
            name: getattr(module, "__file__", None) or ".py"
            for name, module in list(sys.modules.items())
            if name == package or name.startswith(f"{package}.")
        }
        if files.keys() <= self._included or not all(f.endswith(".py") for f in files.values()):
            return False
        self._included |= files.keys()
        self.packed = self._pack()
        return True

    def _pack(self) -> tuple[bytes, dict[str, str]]:
        pickler = _Pickler(stream := io.BytesIO())
        with ExitStack() as registered:
            for name in self._included - cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(sys.modules[name])
                registered.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
            try:
                pickler.dump(self._functions)
            except Exception as error:
                raise RomhomError(
                    f"evaluate and setup cannot be sent to the workers ({error}). Make whatever "
                    "cannot be pickled, such as a model or an open file, inside setup."
                ) from error
        sources = {name: "".join(linecache.getlines(name)) for name in pickler.files}
        return stream.getvalue(), sources


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Keeps the names of the `files` that code comes from, which cloudpickle drops."""

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self.files: set[str] = set()

    def reducer_override(self, thing: Any) -> Any:
        if not isinstance(thing, CodeType):
            return super().reducer_override(thing)
        self.files.add(thing.co_filename)
        return _from_file, (thing.co_filename, *self.dispatch_table[CodeType](thing))


def _from_file(name: str, make: Callable[..., CodeType], arguments: tuple[Any, ...]) -> CodeType:
    return make(*arguments).replace(co_filename=name)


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
        raise RomhomError(
            f"The study calls {name}({call}), and your function does not take that: {error}. "
            "Give it these arguments."
        ) from None
