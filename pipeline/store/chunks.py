"""Rows on their way through a store: each chunk is read if it is sound, and written if not."""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from pipeline.store.array import Store
from pipeline.store.folder import METADATA_FILE, Folder
from pipeline.training.array import Chunk, Rows
from romhom._support.arrays import Numbers

if TYPE_CHECKING:
    import zarr

_written: deque[tuple[Folder, str]] = deque(maxlen=4)


def through_store(rows: Rows, store: Store) -> Iterator[Chunk]:
    """Yield the chunks of `rows`. A new one is stored when its last block has been used."""
    array, buffer = store.array(), rows.space.empty(store.chunk_rows)
    for numbers in rows.chunks():
        values = buffer[: len(numbers)]
        if _read(store, array, numbers, values):
            yield Chunk(numbers, (block for _, block in _cut(store, numbers, values)), reused=True)
        else:
            yield Chunk(numbers, _generate_and_write(store, array, numbers, values))


def _read(store: Store, array: "zarr.Array[Any]", rows: range, out: Numbers) -> bool:
    """Read a chunk into `out`, and tell whether it is there and sound."""
    from zarr.buffer.cpu import NDBuffer

    with store.folder.refusing("read"):
        if store.folder.size(_name(store, array, rows)) != store.chunk_bytes:
            return False
        # A wrong checksum is a ValueError, and a bad sector an OSError.
        with suppress(ValueError, OSError):
            target = NDBuffer.from_numpy_array(out)
            array.get_basic_selection(slice(rows.start, rows.stop), out=target)
            # A whole chunk in another's place has a sound checksum.
            return bool(np.abs(out[0] - store.space.generate(rows[:1])[0]).max() < 1e-13)
    return False


def _generate_and_write(
    store: Store, array: "zarr.Array[Any]", rows: range, values: Numbers
) -> Iterator[Numbers]:
    for numbers, block in _cut(store, rows, values):
        yield store.space.generate(numbers, block)
    name = _name(store, array, rows)
    with store.folder.refusing("write to"):
        if store.temporary and store.folder.size(METADATA_FILE) is None:
            raise FileNotFoundError("it has been removed")  # This task has outlived its build.
        if len(rows) < store.chunk_rows:  # Zarr may merge the last chunk with a damaged one.
            store.folder.remove(name)
        array[rows.start : rows.stop] = values
    # Most chunks are never read. Left in the page cache they would crowd out all else, and writing
    # would wait for new pages. A file leaves the cache once it is on the disk, so ask repeatedly.
    _written.append((store.folder, name))
    for folder, recent in list(_written):
        folder.uncache(recent)


def _cut(store: Store, rows: range, values: Numbers) -> Iterator[tuple[range, Numbers]]:
    for block in store.space.blocks(rows):
        yield block, values[block.start - rows.start : block.stop - rows.start]


def _name(store: Store, array: "zarr.Array[Any]", rows: range) -> str:
    return array.metadata.encode_chunk_key((rows.start // store.chunk_rows, 0))
