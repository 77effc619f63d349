"""A worker's memory and the size of a store's chunks, which have to agree."""

import math
from typing import NamedTuple

from pipeline.store.folder import Folder
from romhom.errors import RomhomError

MIB = 2**20

# By default Dask ends a worker at this share of its limit.
USABLE = 0.95

# On a disk and behind a URL: what the libraries take, and the copies of a chunk at a task's peak.
_LIBRARIES = {True: 195 * MIB, False: 235 * MIB}
_COPIES = {True: 3, False: 5}


class Capacity(NamedTuple):
    """A worker's limit in bytes, if it has one, and the tasks that it runs at a time."""

    memory: int | None
    threads: int = 1


def worker_bytes(folder: Folder, chunk_bytes: int, threads: int = 1) -> int:
    """Return the peak memory of a worker that moves such chunks to and from `folder`."""
    on_disk = folder.path is not None
    return _LIBRARIES[on_disk] + threads * _COPIES[on_disk] * chunk_bytes


def largest_chunk(folder: Folder, worker: Capacity) -> float:
    """Return the most bytes that a chunk in `folder` may have for this worker."""
    if not worker.memory:
        return math.inf
    on_disk = folder.path is not None
    return (USABLE * worker.memory - _LIBRARIES[on_disk]) / (worker.threads * _COPIES[on_disk])


def require_memory(folder: Folder, chunk_bytes: int, worker: Capacity) -> None:
    """Refuse a worker whose limit such chunks would exceed."""
    if worker.memory and chunk_bytes > largest_chunk(folder, worker):
        needed = worker_bytes(folder, chunk_bytes, worker.threads) / USABLE
        threads = f" on its {worker.threads} threads" if worker.threads > 1 else ""
        raise RomhomError(
            f"A worker may use {worker.memory // MIB}MiB, and needs {math.ceil(needed / MIB)}MiB"
            f"{threads} for the chunks of {folder}. Raise --memory-limit, build with --no-store, "
            "or name a new store, whose chunks are cut to fit."
        )
