"""Follows tasks to their end, whichever workers come and go, and never waits for ever.

Any request to a scheduler or a worker may go unanswered. So all of them run on the client's event
loop, and the caller's own thread waits for nothing but a queue, with its eye on the clock.
"""

import asyncio
import concurrent.futures
import queue
import threading
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any, TypeAlias

from distributed import Client, Future, KilledWorker

from pipeline.clusters.admission import require_romhom, roll_call
from pipeline.patience import Wait
from pipeline.store.memory import Capacity
from romhom.errors import RomhomError

Requirement: TypeAlias = Callable[[Capacity], None]
"""Refuses a worker that is too small."""

# Dask gives a task up when four workers have died under it, as wall times may well arrange.
# This many may be sent again with none finishing in between, beside the two that each thread holds.
_RESUBMISSIONS = 3
_ROLL_CALL_SECONDS = 1.0
_TICK_SECONDS = 0.25


@contextmanager
def dispatching(
    client: Client, tasks: str, stall: Wait, require: Requirement = lambda _: None
) -> Iterator["Dispatch"]:
    """Yield a dispatch for functions of the module `tasks`, and then give up what is unfinished.

    `stall` is the wait for workers that are there, and finish nothing.
    """
    dispatch = Dispatch(client, tasks, stall, require)
    try:
        dispatch.start()
        yield dispatch
    except (CancelledError, asyncio.CancelledError) as error:
        raise RomhomError(
            f"The Dask scheduler was lost, or cancelled the work ({error!s:.200}). What was stored "
            "is kept: run the same command again to continue."
        ) from error
    finally:
        dispatch.stop()


class Dispatch:
    """Numbered tasks on their way, and the `workers` that are there for them."""

    def __init__(self, client: Client, tasks: str, stall: Wait, require: Requirement) -> None:
        self.workers: dict[str, Capacity] = {}
        self._client, self._tasks, self._require = client, tasks, require
        self._vacancy, self._stall = Wait.for_workers(), stall
        self._results = queue.SimpleQueue[tuple[int, Any]]()
        self._followed: dict[int, Awaitable[Any]] = {}
        self._coroutines: set[concurrent.futures.Future[None]] = set()
        self._admitted = threading.Event()
        self._refusal: BaseException | None = None
        self._given_up, self._most_threads = 0, 1

    @property
    def threads(self) -> int:
        """The tasks that the workers run at a time."""
        return sum(worker.threads for worker in self.workers.values())

    def start(self) -> None:
        """Watch the workers from now on."""
        self.spawn(self._watch_workers())
        # Most unfit workers are refused before they get a task. A dead one must not hold us up.
        self._admitted.wait(2 * _ROLL_CALL_SECONDS)
        self._check()

    def follow(self, task: int, future: Awaitable[Any]) -> None:
        """Have `next_result` return what becomes of a Dask future, or of a request."""
        self._followed[task] = future
        collecting = self.spawn(self._collect(task))
        if isinstance(future, Future):
            # Its release ends it. A client merges its gathers, and cancelling one can fail all
            # later ones, the user's own too.
            self._coroutines.discard(collecting)

    def next_result(self) -> tuple[int, Any] | None:
        """Return a task's number with its result or its exception, or None after a short wait."""
        self._check()
        self._vacancy.tick(waiting=not self.workers)
        if self.workers:
            self._stall.tick(waiting=True)
        else:  # Not afresh: workers may keep coming and going with nothing done.
            self._stall.skip()
        try:
            task, result = self._results.get(timeout=_TICK_SECONDS)
        except queue.Empty:
            return None
        if isinstance(result, KilledWorker):
            self._count_death(result)
        elif isinstance(result, RuntimeError) and "deserialization of the task" in str(result):
            raise RomhomError(
                "The scheduler cannot load romhom's tasks. Install the same versions of romhom and "
                "Dask for the scheduler and the workers as for this command."
            ) from result
        elif not isinstance(result, BaseException):
            self._stall.tick(waiting=False)
            self._given_up = 0
        return task, result

    def spawn(self, coroutine: Coroutine[Any, Any, None]) -> concurrent.futures.Future[None]:
        """Run `coroutine` on the client's loop, until `stop` at the latest."""
        loop: Any = self._client.loop
        try:
            running = asyncio.run_coroutine_threadsafe(coroutine, loop.asyncio_loop)
        except RuntimeError as error:
            coroutine.close()
            raise CancelledError("the client has closed") from error
        self._coroutines.add(running)
        running.add_done_callback(self._coroutines.discard)
        return running

    def stop(self) -> None:
        """Give up whatever has not finished."""
        for coroutine in list(self._coroutines):
            with suppress(RuntimeError):  # The loop has ended with its client.
                coroutine.cancel()
        for task, future in list(self._followed.items()):
            if not (isinstance(future, Future) and future.done()):  # Else it is being gathered.
                self._release(task)

    def _check(self) -> None:
        if self._refusal:
            raise self._refusal
        if self._client.status in ("closing", "closed"):
            raise CancelledError("the client has closed")

    def _count_death(self, error: KilledWorker) -> None:
        self._given_up += 1
        if self._given_up > _RESUBMISSIONS + 2 * self._most_threads:
            raise RomhomError(
                f"Workers keep dying, the last at {error.last_worker.address}. Raise their memory "
                "limit or wall time, and run the same command again."
            ) from error

    def _release(self, task: int) -> None:
        if isinstance(future := self._followed.pop(task, None), Future):
            future.release()

    async def _collect(self, task: int) -> None:
        future = self._followed.get(task)
        try:
            result = future and await future
        except (Exception, asyncio.CancelledError) as error:
            own = isinstance(future, Future) and future.status == "error"
            result = error if own else CancelledError(str(error))
        self._release(task)
        self._results.put((task, result))

    async def _watch_workers(self) -> None:
        admissions: dict[str, asyncio.Task[None]] = {}
        try:
            while True:
                self.workers = await roll_call(self._client)
                self._most_threads = max(self._most_threads, self.threads)
                for worker in self.workers.keys() - admissions.keys():
                    admission = self._admit(worker, self.workers[worker])
                    admissions[worker] = asyncio.create_task(admission)
                if not self._admitted.is_set():
                    if admissions:
                        await asyncio.wait(admissions.values(), timeout=_ROLL_CALL_SECONDS)
                    self._admitted.set()
                await asyncio.sleep(_ROLL_CALL_SECONDS)
        finally:
            for running in admissions.values():
                running.cancel()

    async def _admit(self, worker: str, capacity: Capacity) -> None:
        try:
            self._require(capacity)
            await require_romhom(self._client, worker, self._tasks)
        except RomhomError as refusal:
            self._refusal = refusal
