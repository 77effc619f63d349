"""How long a build or a study waits. Each wait says what it is for, and ends with one message."""

import logging
import math
import time
from dataclasses import dataclass, field
from typing import Self

import dask
from dask.utils import format_time, parse_timedelta

from romhom.errors import RomhomError

# Keys of Dask's configuration. Each kind of cluster may bring a default of its own for the first.
WORKER_TIMEOUT = "romhom.worker-timeout"
TASK_TIMEOUT = "romhom.task-timeout"
STORE_TIMEOUT = "romhom.store-timeout"

# Who provides the workers, as a notice names it.
PROVIDER = "romhom.provider"

_FIRST_NOTICE, _LATER_NOTICES = 15.0, 600.0
# A longer gap between two ticks means that this process was suspended.
_LONGEST_TICK = 30.0


@dataclass
class Wait:
    """A wait for `what`, of at most `limit` seconds on end, which the setting `key` changes."""

    what: str
    key: str
    limit: float
    notice: float = _FIRST_NOTICE
    cause: RomhomError | None = None
    """What to raise at the end, if the reason is known."""
    _waited: float = 0.0
    _notices: int = 0
    _ticked: float = field(default_factory=time.monotonic)

    @classmethod
    def for_workers(cls) -> Self:
        """Return the wait for a first worker."""
        provider = dask.config.get(PROVIDER, "the scheduler")
        return cls(
            f"a worker from {provider}", WORKER_TIMEOUT, _seconds(WORKER_TIMEOUT, "10 minutes")
        )

    @classmethod
    def for_a_task(cls, default: str | float) -> Self:
        """Return the wait for workers that finish no task."""
        limit = _seconds(TASK_TIMEOUT, default)
        return cls("any task to finish", TASK_TIMEOUT, limit, notice=limit / 10)

    def skip(self) -> None:
        """Leave the time since the last tick uncounted."""
        self._ticked = time.monotonic()

    def tick(self, *, waiting: bool) -> None:
        """Count the time since the last tick if still `waiting`, and otherwise start afresh."""
        before, self._ticked = self._ticked, time.monotonic()
        if not waiting:
            self._waited, self._notices = 0.0, 0
            return
        self._waited += min(self._ticked - before, _LONGEST_TICK)
        if self._waited > self.limit:
            raise self.cause or RomhomError(
                f"Waited in vain for {self.what}, for {format_time(self.limit)}. What was stored "
                "is kept: run the same command again to continue. To wait longer, set "
                f"{self.key} in Dask's configuration."
            )
        if self._waited > min(self.notice, self.limit / 4) + self._notices * _LATER_NOTICES:
            self._notices += 1
            left = format_time(math.ceil(self.limit - self._waited))
            logging.getLogger(__name__).warning("Waiting for %s, for up to %s.", self.what, left)


class Outage:
    """A run of failures to reach a store, of which the first beyond the limit is raised.

    Silence is no failure: after one bad moment, a task may take long to finish.
    """

    def __init__(self) -> None:
        self._wait = Wait("the store to answer", STORE_TIMEOUT, _seconds(STORE_TIMEOUT, "1 minute"))
        self._last = -math.inf

    def note(self, failure: RomhomError) -> None:
        """Count a failure. One that comes long after the last begins a new run."""
        before, self._last = self._last, time.monotonic()
        self._wait.cause = failure
        self._wait.tick(waiting=self._last - before < _LONGEST_TICK)

    def end(self) -> None:
        """Forget the failures so far."""
        self._last = -math.inf


def waiting_for(provider: str, timeout: str) -> dict[str, object]:
    """Return Dask's settings for workers from `provider`. The user's own time-out prevails."""
    return {PROVIDER: provider, WORKER_TIMEOUT: _seconds(WORKER_TIMEOUT, timeout)}


def _seconds(key: str, default: str | float) -> float:
    setting = dask.config.get(key, default)
    try:
        if 0 < (seconds := float(parse_timedelta(setting))) < math.inf:
            return seconds
    except (ValueError, LookupError, TypeError):
        pass
    raise RomhomError(f"{key} is {setting!r} in Dask's configuration; give a time such as 2h.")
