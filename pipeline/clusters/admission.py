"""Which workers are there, and whether each has our romhom."""

import asyncio
import pkgutil
from contextlib import suppress
from typing import Any

from distributed import Client

from pipeline.store.memory import Capacity
from pipeline.versions import VERSION, no_romhom, other_version

_ANSWER_SECONDS = 30


async def roll_call(client: Client) -> dict[str, Capacity]:
    """Return each worker by its address, or none if the scheduler does not answer."""
    with suppress(OSError, AttributeError):  # A client that has closed has no scheduler.
        scheduler: Any = client.scheduler
        identity = await asyncio.wait_for(scheduler.identity(n_workers=-1), _ANSWER_SECONDS)
        return {
            address: Capacity(each["memory_limit"], each["nthreads"])
            for address, each in identity["workers"].items()
        }
    return {}


async def require_romhom(client: Client, worker: str, tasks: str) -> None:
    """Refuse a worker that cannot import the module `tasks`, or finds another `VERSION` there.

    Tasks check the version too, but only where they can be loaded.
    """
    with suppress(OSError, KeyError):  # It has just died.
        name = f"{tasks}:VERSION"
        answers = await client.run(pkgutil.resolve_name, name, workers=[worker], on_error="return")
        if isinstance(found := answers[worker], ImportError | AttributeError):
            raise no_romhom(found)
        if isinstance(found, str) and found != VERSION:
            raise other_version(f"romhom {found}", VERSION)
