"""A build's claim on its store: the right space, enough room, and the lock."""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pipeline.spec import BuildSpec
from pipeline.store.array import CHUNK_FOLDER, Store, store_bytes
from pipeline.store.folder import METADATA_FILE, Folder
from pipeline.store.lock import LOCK_FILE, Confirm, claimed, is_vacant
from pipeline.training.space import TrainingSpace
from romhom._support.sizes import byte_size
from romhom.errors import RomhomError


@contextmanager
def claimed_store(
    folder: Folder, space: TrainingSpace, *, temporary: bool
) -> Iterator[tuple[Store, Confirm]]:
    """Yield the store of `space`, made if need be and locked, and the lock's confirmation."""
    existed = folder.nearest_existing == folder.path
    try:
        if temporary and folder.path:
            _remove_strays(folder.path)
        with claimed(folder, lambda: _same_space(folder, space.spec), "build") as confirm:
            if fresh := is_vacant(folder):
                _require_room(folder, store_bytes(space))
                Store.create(folder, space, space.chunk_rows, temporary)
            store = _same_space(folder, space.spec)  # Now that nobody else can change it.
            if folder.path and not fresh:
                # Zarr writes a chunk under another name first, where a killed worker leaves it.
                for torn in folder.path.glob(f"{CHUNK_FOLDER}/*/*.partial"):
                    folder.remove(str(torn.relative_to(folder.path)))
                _require_room(folder, store.bytes - sum(store.chunk_sizes()))
            try:
                yield store, confirm
            finally:
                if fresh and temporary and set(folder.names()) == {METADATA_FILE, LOCK_FILE}:
                    store.discard()  # Nothing was written into it.
    finally:
        if folder.path and (temporary or not existed):
            with suppress(OSError):
                folder.path.rmdir()


def free_bytes(folder: Folder) -> int | None:
    """Return the room on the disk of `folder`, or None behind a URL."""
    place = folder.nearest_existing
    return None if place is None else shutil.disk_usage(place).free


def _require_room(folder: Folder, needed: int) -> None:
    if (free := free_bytes(folder)) is not None and needed > free:
        raise RomhomError(
            f"The store needs {byte_size(needed)}, and the disk of {folder} has "
            f"{byte_size(free)} free. Put it elsewhere with --store, or build with --no-store."
        )


def _remove_strays(path: Path) -> None:
    """Clear a temporary store's folder if it holds nothing but chunks.

    A task cannot be stopped, so it may write its chunk after its store has been removed.
    """
    stray = re.compile(rf"{CHUNK_FOLDER}(/\d+(/0(\.\w+\.partial)?)?)?")
    with suppress(OSError):
        if all(stray.fullmatch(each.relative_to(path).as_posix()) for each in path.rglob("*")):
            shutil.rmtree(path / CHUNK_FOLDER)


def _same_space(folder: Folder, spec: BuildSpec) -> Store:
    """Return the store in `folder`, or refuse one of other rows than those of `spec`."""
    store = Store.open(folder)
    theirs, ours = (asdict(each) | {"tolerance": None} for each in (store.spec, spec))
    if differences := "; ".join(_differences(theirs, ours, "")):
        raise RomhomError(
            f"The store {store.folder} holds another training space: {differences}. "
            "Name another store, or remove this one."
        )
    return store


def _differences(theirs: Any, ours: Any, key: str) -> Iterator[str]:
    if isinstance(theirs, dict) and isinstance(ours, dict):
        for name in ours:
            yield from _differences(theirs[name], ours[name], f"{key}.{name}".lstrip("."))
    elif theirs is None and ours is not None:
        yield f"{key} is absent there"
    elif ours is None and theirs is not None:
        yield f"{key} is absent here"
    elif theirs != ours:
        yield f"{key} is {theirs} there and {ours} here"
