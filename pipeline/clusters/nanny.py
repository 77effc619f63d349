"""The supervisor of one worker process, for the clusters that run inside the user's program."""

import asyncio
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from typing import Any, ClassVar

import distributed
from distributed import Status

from pipeline.clusters.core import WORKER_ENVIRONMENT
from pipeline.clusters.interrupts import shield_children
from romhom._support import launch


class Nanny(distributed.Nanny):
    """A nanny whose worker needs no `__main__` guard, leaves Ctrl-C to us, and stops at once."""

    # Starts overlap, and share one change to this process: the last to finish undoes it.
    _starting: ClassVar[int] = 0
    _undo: ClassVar[ExitStack] = ExitStack()

    def __init__(self, *arguments: Any, tasks: str = "pipeline", **keywords: Any) -> None:
        # Importing `tasks` at once, not with the first task, overlaps the client's own work.
        keywords["worker_class"] = partial(launch.call, "distributed:Worker", tasks)
        super().__init__(*arguments, **keywords)

    async def instantiate(self) -> Status:
        """Start the worker process."""
        self.pre_spawn_env |= WORKER_ENVIRONMENT
        self.env |= WORKER_ENVIRONMENT
        if self.silence_logs:
            # A worker logs before and after the span that `silence_logs` covers.
            self.pre_spawn_env["DASK_LOGGING__DISTRIBUTED"] = "critical"
        if sys.platform != "win32":
            # The tracker would list the semaphores that it frees after a kill.
            with _environment({"PYTHONWARNINGS": "ignore:resource_tracker"}):
                resource_tracker.ensure_running()
            shield_children()  # Only now, since starting the tracker undoes it.
        if not Nanny._starting:
            self._undo.enter_context(_main_hidden())
            # Dask sets these in our own environment, and would leave them there.
            self._undo.enter_context(_environment(self.pre_spawn_env))
        Nanny._starting += 1
        try:
            return await super().instantiate()
        finally:
            Nanny._starting -= 1
            if not Nanny._starting:
                self._undo.close()

    def close_gracefully(self, reason: str = "nanny-close-gracefully") -> None:
        """Take the worker's word that it is leaving, and do not wait for its task either."""
        super().close_gracefully(reason)
        self._killing = asyncio.create_task(self._kill_process())

    async def kill(self, timeout: float = 5, reason: str = "nanny-kill") -> None:
        """End the worker process. Dask would wait for a task whose result nobody wants."""
        await self._kill_process()
        await super().kill(timeout, reason)

    async def _kill_process(self) -> None:
        if self.process is not None and self.process.process is not None:
            with suppress(ValueError):  # It has just ended.
                await self.process.process.kill()


@contextmanager
def _main_hidden() -> Iterator[None]:
    """Keep multiprocessing from running the user's script again in each new process."""
    main: Any = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    # The one name that multiprocessing takes for a program, not for a module to import.
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            os.environ.pop(name, None)
        os.environ.update(before)
