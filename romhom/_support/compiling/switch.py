"""Functions that start in plain NumPy, and move to compiled code once that repays the wait.

Loading machine code from Numba's cache takes a few tenths of a second, and compiling it several
seconds. A function pays for either only after its plain form has used about as much time, so a
short script pays for neither.
"""

import importlib
import os
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, Generic, Literal, ParamSpec, TypeVar, cast

from romhom._support.checks import warn
from romhom._support.collector import collector_paused
from romhom.errors import RomhomError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

CHOICES = ("auto", "numpy", "compiled")
# Seconds of processor time in a plain form. Once Numba has started, loading another is cheap.
LOAD_AFTER = 0.3
LOAD_ANOTHER_AFTER = 0.02
COMPILE_AFTER = 3.0
# Code that loads quickly repays its compilation sooner: it serves even the shortest script.
QUICK_COMPILE_AFTER = 1.5
# Where `native` has been run. A fault in a loader ends the process, so elsewhere Numba loads.
OWN_LOADER = (
    sys.platform == "linux" and sys.maxsize > 2**32 and os.uname().machine in ("x86_64", "aarch64")
)


class _Process:
    """What all switches share."""

    choice: str | None = None
    started = False
    failed = False
    lock = threading.Lock()

    @classmethod
    def chosen(cls) -> str:
        if cls.choice is None:
            cls.choice = _checked("ROMHOM_KERNELS", os.environ.get("ROMHOM_KERNELS") or "auto")
        return cls.choice

    @classmethod
    def forked(cls) -> None:
        cls.lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_Process.forked)


def use_kernels(choice: str) -> str:
    """Choose between NumPy and compiled code for the sums in this process.

    The two forms differ by rounding, so fix the choice where results must repeat bit for bit. The
    environment variable ROMHOM_KERNELS gives the first choice.

    Parameters
    ----------
    choice : {"auto", "numpy", "compiled"}
        "auto" starts in NumPy, and moves to compiled code once there is enough work to justify the
        wait. "numpy" never compiles. "compiled" compiles on first use, or loads what an earlier
        process compiled.

    Returns
    -------
    str
        The previous choice, with which it can be restored.

    Raises
    ------
    RomhomError
        If `choice` or ROMHOM_KERNELS is none of the three.
    """
    previous, _Process.choice = _Process.chosen(), _checked("The choice of kernels", choice)
    return previous


def _checked(name: str, choice: str) -> str:
    if not isinstance(choice, str) or choice not in CHOICES:
        raise RomhomError(f"{name} is {choice!r:.80}; choose from {', '.join(CHOICES)}.")
    return choice


class Switch(Generic[Arguments, Result]):
    """Call `plain`, or else its compiled form, whose arguments have the Numba `types`.

    The compiled form is the function of the same name in the module `twin`. Without a twin,
    Numba compiles `plain` itself.
    """

    def __init__(
        self, plain: Callable[Arguments, Result], types: str, *, twin: str | None = None
    ) -> None:
        self.plain, self._types, self._twin = plain, types, twin
        self._compiled: Callable[Arguments, Result] | None = None
        self._spent, self._cache_tried = 0.0, False

    def __call__(self, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if compiled := self.compiled():
            return compiled(*arguments, **keywords)
        start = time.thread_time()
        result = self.plain(*arguments, **keywords)
        self._spent += time.thread_time() - start
        return result

    def compiled(self) -> Callable[Arguments, Result] | None:
        """Return the compiled form if the next call is to use it. Make it ready if that is due."""
        choice = _Process.choice or _Process.chosen()
        if choice == "numpy":
            return None
        if self._compiled is None and not _Process.failed:
            load_after, compile_after = self._patience()
            if choice == "compiled" or self._spent >= compile_after:
                self._prepare(wait=True)
            elif self._spent >= load_after and not self._cache_tried:
                self._prepare(wait=False)
        return self._compiled

    def _patience(self) -> tuple[float, float]:
        return LOAD_ANOTHER_AFTER if _Process.started else LOAD_AFTER, COMPILE_AFTER

    def _make(self, *, wait: bool) -> Callable[Arguments, Result] | None:
        """Return the compiled form. Without `wait`, only the cache is tried."""
        if self._twin:
            function = getattr(importlib.import_module(self._twin), self.plain.__name__)
        else:
            function = _jit().compiled(self.plain)
        return _specialised(function, self._types, wait=wait)

    def _prepare(self, *, wait: bool) -> None:
        with _Process.lock:
            if self._compiled or _Process.failed:
                return
            try:
                with collector_paused():
                    self._compiled, self._cache_tried = self._make(wait=wait), True
                return
            except Exception as error:  # The kernels use private parts of Numba.
                _Process.failed = True
                cause = f"{type(error).__name__}: {''.join(str(error).splitlines()[:1]):.200}"
        warn(
            f"Numba cannot compile romhom's kernels ({cause}). NumPy does their work, with the "
            "same results, several times more slowly. Try another version of Numba, or set "
            "ROMHOM_KERNELS=numpy to stay with NumPy."
        )


class QuickSwitch(Switch[Arguments, Result]):
    """A switch to machine code that loads without Numba, in a few hundredths of a second.

    The module `twin` has a function of the same name as `plain`, from integers to an integer.
    `adapt` is given that, and returns a function that takes the arguments of `plain`.
    Without `OWN_LOADER`, Numba compiles and loads the same function, as for any other switch.
    """

    def __init__(
        self,
        plain: Callable[Arguments, Result],
        twin: str,
        adapt: Callable[[Callable[..., int]], Callable[Arguments, Result]],
    ) -> None:
        super().__init__(plain, "", twin=twin)
        self._adapt = adapt

    def foresee(self, seconds: float) -> None:
        """Make the compiled form ready now, if that repays so many `seconds` in the plain one."""
        if self._compiled is None:
            self._spent += seconds
            self.compiled()
            self._spent -= seconds

    def outlook(self) -> Literal["ready", "later", "never"]:
        """Tell when the compiled form can run. Cached code is loaded now, if that is quick."""
        self.foresee(LOAD_ANOTHER_AFTER)
        if _Process.chosen() == "numpy":
            return "never"
        return "ready" if self._compiled else "never" if _Process.failed else "later"

    def _patience(self) -> tuple[float, float]:
        return (LOAD_ANOTHER_AFTER, QUICK_COMPILE_AFTER) if OWN_LOADER else super()._patience()

    def _make(self, *, wait: bool) -> Callable[Arguments, Result] | None:
        if OWN_LOADER:
            native = importlib.import_module("romhom._support.compiling.native")
            function = native.function(self._twin, self.plain.__name__, wait=wait)
        else:
            twin = getattr(importlib.import_module(str(self._twin)), self.plain.__name__)
            types = ", ".join(["intp"] * twin.__code__.co_argcount)
            function = _specialised(_jit().compiled(twin), types, wait=wait)
        return self._adapt(function) if function else None


def _jit() -> Any:
    return importlib.import_module("romhom._support.compiling.jit")


def _specialised(function: Any, types: str, *, wait: bool) -> Callable[..., Any] | None:
    """Return a function of Numba's once it is ready for arguments of these `types`."""
    if not _jit().specialise(function, types, wait=wait):
        return None
    _Process.started = True
    return cast(Callable[..., Any], function)
