"""A worker's share of a study: its context, and a batch of points."""

import linecache
import pickle
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from cachetools import LRUCache
from distributed import Worker, get_client, get_worker

from pipeline.studies.points import has_unit
from pipeline.versions import VERSION, require_version
from romhom.errors import RomhomError, RomhomWarning

# A batch hands its other points back after this long, or with this much to return.
_MOST_SECONDS, _MOST_BYTES = 1.0, 16 * 2**20
_LONGEST_MESSAGE = 1000
# A client that is killed cannot have its context dropped.
_MOST_CONTEXTS = 4


@dataclass(frozen=True)
class Batch:
    """The keywords of some points. The scheduler holds the functions as metadata of `study`."""

    study: str
    key: str
    points: list[dict[str, Any]]
    version: str = VERSION


@dataclass(frozen=True)
class Failure:
    """An exception as text, since not every one can be pickled."""

    message: str
    traceback: str = ""
    missing_module: str | None = None

    @classmethod
    def of(cls, error: BaseException, missing_module: str | None = None) -> "Failure":
        """Return `error`, without the frame of ours that caught it."""
        frames = error.__traceback__ and error.__traceback__.tb_next
        described = traceback.TracebackException(type(error), error, frames)
        message = f"{type(error).__name__}: {described}"[:_LONGEST_MESSAGE]
        printable = (
            text.encode(errors="backslashreplace").decode().rstrip()
            for text in (message, "".join(described.format()))
        )
        return cls(next(printable), next(printable), missing_module)


@dataclass
class Report:
    """What became of a batch's first points. It has none if an earlier attempt died."""

    outcomes: list[dict[str, Any] | Failure] = field(default_factory=list)
    seconds: float = 0.0
    warnings: list[tuple[int, RomhomWarning]] = field(default_factory=list)
    """Each with its point's place in the batch, or −1 for `setup`."""


@dataclass
class _Context:
    evaluate: Callable[..., Any] | None = None
    arguments: tuple[Any, ...] = ()
    lock: threading.Lock = field(default_factory=threading.Lock)


_contexts: WeakKeyDictionary[Worker, LRUCache[str, _Context]] = WeakKeyDictionary()
_contexts_lock = threading.Lock()


def evaluate_batch(batch: Batch) -> Report | Failure:
    """Return the batch's report, or the failure that keeps this worker from any point."""
    require_version(batch.version)
    with _contexts_lock:
        studies = _contexts.setdefault(get_worker(), LRUCache(_MOST_CONTEXTS))
        context = studies.setdefault(batch.study, _Context())
    report = Report()
    with _warnings_noted(report):
        with context.lock:
            if context.evaluate is None and (failure := _prepare(context, batch.study)):
                return failure
        report.warnings = [(-1, warning) for _, warning in report.warnings]
        # Two threads that changed one model would get each other's numbers.
        with context.lock if context.arguments else nullcontext():
            if _is_first_attempt(batch.key):
                _run(context, batch.points, report)
    return report


def forget(study: str, dask_worker: Worker) -> None:
    """Drop this worker's context of a study that has ended."""
    with _contexts_lock:
        if studies := _contexts.get(dask_worker):
            studies.pop(study, None)


def _prepare(context: _Context, study: str) -> Failure | None:
    code, sources = get_client().get_metadata(study)
    for name, text in sources.items():
        if not linecache.getlines(name):
            linecache.cache[name] = len(text), None, text.splitlines(keepends=True), name
    try:
        evaluate, setup = pickle.loads(code)
    except Exception as error:
        return Failure.of(error, error.name if isinstance(error, ModuleNotFoundError) else None)
    try:
        context.arguments = () if setup is None else (setup(),)
    except BaseException as error:
        return Failure.of(error)
    context.evaluate = evaluate
    return None


def _is_first_attempt(key: str) -> bool:
    """Mark the task at the scheduler, which forgets the mark with the task.

    Dask runs a task again when its worker dies, and blames those that only waited there too. The
    mark tells which one had begun, at the cost of one death.
    """
    client = get_client()
    if client.get_metadata(key, False):
        return False
    client.set_metadata(key, True)
    return True


def _run(context: _Context, points: list[dict[str, Any]], report: Report) -> None:
    assert context.evaluate is not None
    start, size = time.perf_counter(), 0
    for keywords in points:
        try:
            outcome = _numbers(context.evaluate(*context.arguments, **keywords))
            size += sum(getattr(value, "nbytes", 8) for value in outcome.values())
            report.outcomes.append(outcome)
        except BaseException as error:  # A library may call sys.exit.
            report.outcomes.append(Failure.of(error))
        report.seconds = time.perf_counter() - start
        if report.seconds > _MOST_SECONDS or size > _MOST_BYTES:
            break


def _numbers(returned: object) -> dict[str, Any]:
    """Return copies in double precision, since the next point may reuse the arrays."""
    if not isinstance(returned, Mapping) or not returned:
        raise RomhomError(f"evaluate returned {returned!r:.80}; return a dict of numbers.")
    numbers = {}
    for name, value in returned.items():
        array = np.asanyarray(None if has_unit(value) else value)
        if array.dtype.kind not in "biufc":
            raise RomhomError(f"{name!r} is {value!r:.80}; return plain numbers or arrays.")
        if array.dtype.kind in "iu" and ((array > 2**53) | (array < -(2**53))).any():
            raise RomhomError(f"{name!r} is beyond 2**53, and would be rounded; return a float.")
        array = np.ma.filled(array.astype(complex if array.dtype.kind == "c" else float), np.nan)
        numbers[name] = np.asarray(array) if array.ndim else array.item()
    return numbers


_reports: dict[int, Report] = {}
_catching, _catching_lock = ExitStack(), threading.Lock()


@contextmanager
def _warnings_noted(report: Report) -> Iterator[None]:
    """Put this thread's warnings of romhom into `report`: nobody reads a worker's log.

    Python's filters are the whole process's, so the last thread to leave puts them back.
    """
    with _catching_lock:
        if not _reports:
            _catching.enter_context(warnings.catch_warnings())
            warnings.simplefilter("always", RomhomWarning, append=True)
            warnings.showwarning = _noting(warnings.showwarning)
        _reports[threading.get_ident()] = report
    try:
        yield
    finally:
        with _catching_lock:
            del _reports[threading.get_ident()]
            if not _reports:
                _catching.close()


def _noting(show: Callable[..., None]) -> Callable[..., None]:
    def note(message: Warning | str, *others: Any) -> None:
        report = _reports.get(threading.get_ident())
        if report is None or not isinstance(message, RomhomWarning):
            return show(message, *others)
        # A class of the user's own might not load on the client.
        own = type(message).__module__ == RomhomWarning.__module__
        warning = message if own else RomhomWarning(str(message))
        report.warnings.append((len(report.outcomes), warning))

    return note
