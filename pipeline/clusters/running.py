"""A scheduler that somebody else started."""

import asyncio
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import dask
from distributed import Client, Security
from distributed.comm.core import connect

from pipeline.clusters.core import Request, Workers
from pipeline.patience import waiting_for
from romhom.errors import RomhomError

CONNECT_SECONDS = 5


@contextmanager
def launch(address: str, request: Request) -> Iterator[Workers]:
    """Connect to the scheduler at `address`, and leave it running afterwards."""
    for name, value in vars(request).items():
        if value is not None:
            raise RomhomError(
                f"The scheduler at {address} has its own {name.replace('_', ' ')}; "
                "give that or the scheduler, not both."
            )
    # Dask would take an empty address as the wish for a cluster of its own.
    if not isinstance(address, str) or not address.strip():
        raise RomhomError(f"scheduler is {address!r}; give an address such as tcp://HOST:8786.")
    try:
        _require_answer(address)
        client: Client = _TidyClient(address)  # type: ignore[no-untyped-call]
    except Exception as error:  # Anything at all may answer at that address.
        reason = str(error).rstrip(".") or f"no answer within {CONNECT_SECONDS} s"
        raise RomhomError(
            f"Cannot connect to the scheduler at {address}: {reason}. Give a "
            "running scheduler as tcp://HOST:PORT, or as tls://HOST:PORT with its credentials "
            "under distributed.comm.tls in Dask's configuration."
        ) from error
    with client, dask.config.set(waiting_for(f"the scheduler at {address}", "1 hour")):
        # Workers are not waited for here: an adaptive cluster starts them only once it has tasks.
        yield lambda: client


def _require_answer(address: str) -> None:
    """Shake hands once. A client's time-out does not cover that, so a silent port would hang it."""

    async def greet() -> None:
        options = Security().get_connection_args("client")
        comm = await asyncio.wait_for(connect(address, **options), CONNECT_SECONDS)
        await comm.close()

    if not dask.config.get("distributed.client.security-loader", None):  # Only a client calls it.
        with ThreadPoolExecutor(1) as thread:  # A notebook's own thread has a running loop.
            thread.submit(asyncio.run, greet()).result()


class _TidyClient(Client):
    """A client that closes if it cannot start."""

    def start(self, **keywords: Any) -> None:
        try:
            super().start(**keywords)  # type: ignore[no-untyped-call]
        except BaseException:
            # Left to the garbage collector, the closing can deadlock the start of the next client.
            self.close()  # type: ignore[no-untyped-call]
            raise
