"""A call in another process, for C code that may crash or spin on a damaged file.

A process of one thread forks for each call, which takes milliseconds. With other threads a fork
could deadlock, so one new interpreter is started, and serves until this process ends.
"""

import atexit
import faulthandler
import os
import pickle
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeVar, cast

from romhom._support.checks import warn

Result = TypeVar("Result")

_SERVE = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class CrashError(Exception):
    """The other process ended without an answer. The message says how."""


class _Request(NamedTuple):
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    seconds: float
    memory: int | None


class _Answer(NamedTuple):
    result: Any
    error: Exception | None
    warnings: list[Warning]


def call_isolated(
    function: Callable[..., Result], *arguments: Any, seconds: float, memory: int | None = None
) -> Result:
    """Return function(*arguments), with its warnings and its error, or raise `CrashError`.

    `seconds` limits its processor time, so neither a slow disk nor a busy machine counts. On
    Linux, `memory` limits the bytes that it may allocate.
    """
    request = _Request(function, arguments, seconds, memory)
    alone = hasattr(os, "fork") and threading.active_count() == 1
    answer = _ask_fork(request) if alone else _SERVER.ask(request)
    if answer is None:  # No process can be started, and most files are sound.
        return function(*arguments)
    for warning in answer.warnings:
        warn(warning)
    if answer.error is not None:
        raise answer.error
    return cast(Result, answer.result)


def serve() -> None:
    """Answer the requests on standard input, until it is closed."""
    answers = os.fdopen(os.dup(1), "wb")
    _silence()
    pickle.dump("ready", answers)
    answers.flush()
    with suppress(EOFError):
        while True:
            _answer(pickle.load(sys.stdin.buffer), answers)


def _ask_fork(request: _Request) -> _Answer | None:
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as answers:
        with os.fdopen(writing, "wb") as theirs, warnings.catch_warnings():
            # Python counts the idle threads of BLAS and Numba too.
            warnings.simplefilter("ignore", DeprecationWarning)
            try:
                child = os.fork()
            except OSError:
                return None
            if child == 0:
                try:
                    answers.close()
                    _silence()
                    _answer(request, theirs)
                finally:
                    os._exit(0)
        status = 0
        try:
            answer = _received(answers)
        except BaseException:
            os.kill(child, signal.SIGKILL)
            raise
        finally:
            with suppress(ChildProcessError):
                status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    return answer or _died(status, request)


class _Server:
    """The one interpreter that answers all threads, in turn."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None

    def ask(self, request: _Request) -> _Answer | None:
        with self._lock:
            try:
                if (pipes := self._pipes()) is None:
                    return None
                pickle.dump(request, pipes[0])
                pipes[0].flush()
                answer: _Answer | None = _received(pipes[1])
            except BaseException:
                self.stop()
                raise
            # After an error, the library's memory is not to be trusted with the next file.
            if answer is None or answer.error is not None:
                status = self.stop(kill=answer is not None)
                return answer or _died(status, request)
            return answer

    def stop(self, kill: bool = True) -> int:
        process, self._process = self._process, None
        if process is None:
            return 0
        with suppress(BrokenPipeError), process:
            if kill:
                process.kill()
        return process.wait()

    def _pipes(self) -> tuple[IO[bytes], IO[bytes]] | None:
        if fresh := self._process is None or self._process.poll() is not None:
            self.stop()
            with suppress(OSError):
                self._process = subprocess.Popen(
                    [sys.executable, "-c", _SERVE, *map(os.path.abspath, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                    start_new_session=True,  # Ctrl-C is for this process to handle.
                )
        process = self._process
        if process and process.stdin and process.stdout:
            if not fresh or _received(process.stdout):
                return process.stdin, process.stdout
            self.stop()
        return None


def _silence() -> None:
    """A crash here is an answer, and is to leave neither a message nor a core file."""
    faulthandler.disable()
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    os.dup2(nowhere, 2)
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        signal.signal(signal.SIGPROF, signal.SIG_DFL)


def _answer(request: _Request, answers: IO[bytes]) -> None:
    if sys.platform != "win32":
        signal.setitimer(signal.ITIMER_PROF, request.seconds)
    result = error = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            with _allocating_at_most(request.memory):
                result = request.function(*request.arguments)
        except Exception as raised:
            error = raised
    said = [each.message for each in caught if isinstance(each.message, Warning)]
    pickle.dump(_Answer(result, error, said), answers, protocol=5)
    answers.flush()


@contextmanager
def _allocating_at_most(memory: int | None) -> Iterator[None]:
    sizes = Path("/proc/self/statm")
    if sys.platform != "linux" or memory is None or not sizes.exists():
        yield
        return
    import resource

    limits = resource.getrlimit(resource.RLIMIT_AS)
    wanted = int(sizes.read_text().split()[0]) * resource.getpagesize() + memory
    if limits[0] == resource.RLIM_INFINITY or wanted < limits[0]:
        resource.setrlimit(resource.RLIMIT_AS, (wanted, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)


def _received(answers: IO[bytes]) -> Any:
    try:
        return pickle.load(answers)
    except (EOFError, pickle.UnpicklingError):
        return None


def _died(status: int, request: _Request) -> _Answer:
    name = {each.value: each.name for each in signal.Signals}.get(-status, f"status {status}")
    if name == "SIGKILL":  # That is how the system takes memory back.
        return _Answer(None, MemoryError(), [])
    how = f"hung for {request.seconds:.3g} s" if name == "SIGPROF" else f"crashed with {name}"
    return _Answer(None, CrashError(how), [])


_SERVER = _Server()
atexit.register(_SERVER.stop)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_SERVER.forget)
