"""A worker's share of a study: a batch of points."""

import pickle
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

from cachetools import LRUCache
from distributed import Worker, get_client, get_worker

from pipeline.studies.contexts import Context
from pipeline.studies.functions import Parcel
from pipeline.studies.outcomes import Outcome, values_of
from pipeline.versions import VERSION, require_version
from romhom.errors import RomhomWarning

# A batch hands its other points back after this long, or with this much to return.
_MOST_SECONDS, _MOST_BYTES = 1.0, 16 * 2**20
_LONGEST_MESSAGE = 1000
# A client that is killed cannot have its contexts dropped.
_MOST_STUDIES = 4


@dataclass(frozen=True)
class Batch:
    """The keywords of some points. The scheduler holds the functions as metadata of `study`."""

    study: str
    key: str
    points: bytes
    """Their pickle. The scheduler keeps its last 1,000 messages to each worker, with their tasks,
    and as dicts the points in those would take over 100 MB."""
    version: str = VERSION


@dataclass(frozen=True)
class Failure:
    """An exception as text, since not every one can be pickled."""

    message: str
    traceback: str = ""
    in_loading: bool = False
    missing_module: str | None = None

    @classmethod
    def of(cls, error: BaseException, *, in_loading: bool = False) -> "Failure":
        """Return `error`, without the frames of ours that led to the user's."""
        frames = error.__traceback__
        while frames and frames.tb_frame.f_globals.get("__package__") == __package__:
            frames = frames.tb_next
        described = traceback.TracebackException(type(error), error, frames)
        message = f"{type(error).__name__}: {described}"[:_LONGEST_MESSAGE]
        printable = (
            text.encode(errors="backslashreplace").decode().rstrip()
            for text in (message, "".join(described.format()))
        )
        missing = error.name if isinstance(error, ModuleNotFoundError) else None
        return cls(next(printable), next(printable), in_loading, missing)


@dataclass
class Report:
    """What became of a batch's first points. It has none if an earlier attempt died."""

    outcomes: list[Outcome | Failure] = field(default_factory=list)
    seconds: float = 0.0
    warnings: list[tuple[int, RomhomWarning]] = field(default_factory=list)
    """Each with its point's place in the batch, or −1 for `setup`."""
    streams: dict[str, bytes] = field(default_factory=dict)
    """The first states of generators that the points drew from, and that came with no point."""


@dataclass
class _Study:
    parcel: Parcel
    contexts: dict[int | None, Context] = field(default_factory=dict)
    """One for each thread, or one for all if they take turns."""


_studies: WeakKeyDictionary[Worker, LRUCache[str, _Study]] = WeakKeyDictionary()
_studies_lock = threading.Lock()
# Several workers may live in one process.
_turn = threading.Lock()


def evaluate_batch(batch: Batch) -> Report | Failure:
    """Return the batch's report, or the failure that keeps this worker from any point."""
    require_version(batch.version)
    study, report = _study(batch.study), Report()
    takes_turns = study.parcel.takes_turns
    owner = None if takes_turns else threading.get_ident()
    with _warnings_noted(report), _turn if takes_turns else nullcontext(), ExitStack() as held:
        try:
            context = study.contexts.get(owner) or Context(study.parcel)
        except BaseException as error:
            return Failure.of(error, in_loading=True)
        study.contexts[owner] = context
        try:
            held.enter_context(context.entered())
            if not context.is_set_up:
                context.set_up()
        except BaseException as error:
            return Failure.of(error)
        report.warnings = [(-1, warning) for _, warning in report.warnings]
        if _is_first_attempt(batch.key):
            _run(context, pickle.loads(batch.points), report)
            if len(report.outcomes) == 1:
                # The next point may kill the worker before this result has left it.
                get_client().set_metadata(batch.key, False)
    return report


def forget(study: str, dask_worker: Worker) -> None:
    """Drop this worker's contexts of a study that has ended."""
    with _studies_lock:
        ended = _studies.get(dask_worker, dict[str, _Study]()).pop(study, None)
    for context in list(ended.contexts.values()) if ended else ():
        context.close()


def _study(name: str) -> _Study:
    with _studies_lock:
        studies = _studies.setdefault(get_worker(), LRUCache(_MOST_STUDIES))
        if found := studies.get(name):
            return found
    # Not under the lock: the answer comes through the worker's event loop, where `forget` runs.
    parcel = pickle.loads(get_client().get_metadata(name))
    with _studies_lock:
        return studies.setdefault(name, _Study(parcel))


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


def _run(context: Context, points: list[dict[str, Any]], report: Report) -> None:
    start, size = time.perf_counter(), 0
    for point in points:
        try:
            outcome = context.outcome(point)
            size += sum(getattr(values_of(result), "nbytes", 8) for result in outcome.values())
            report.outcomes.append(outcome)
        except BaseException as error:  # A library may call sys.exit.
            report.outcomes.append(Failure.of(error))
        report.seconds = time.perf_counter() - start
        if report.seconds > _MOST_SECONDS or size > _MOST_BYTES:
            break
    report.streams = context.drawn_from()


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
