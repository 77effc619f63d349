"""Replaces a whole Zarr group, so that a kill or a full disk leaves either the old or the new.

The new group is written into a folder inside the old. A list of its files then decides for it, and
they are moved into place one by one: an object store cannot rename a folder. Whoever next holds
the lock finishes a move that was cut short.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from pipeline.store.folder import METADATA_FILE, Folder

# No array has a name that begins with a dot.
NEW_FOLDER, LIST_FILE = ".replacement", ".replacement.json"


@contextmanager
def replacing(folder: Folder) -> Iterator[Folder]:
    """Yield an empty folder for a group, which replaces that in `folder` if the block succeeds."""
    recover(folder)
    try:
        yield (beside := folder.within(NEW_FOLDER))
        # An array of the old group that the new one lacks gets an empty list, and so it goes.
        old = arrays_in(folder)
        new = {name: [*beside.sizes(name)] for name in beside.names() if name != METADATA_FILE}
        folder.write(LIST_FILE, json.dumps({name: [] for name in old} | new).encode())
    except BaseException:
        with suppress(OSError):
            recover(folder)
        raise
    recover(folder)


def is_pending(folder: Folder) -> bool:
    """Tell whether a new group is complete, and not yet wholly in its place."""
    return _listed(folder) is not None


def recover(folder: Folder) -> None:
    """Move a new group that is complete into its place, and remove one that is not."""
    if not {NEW_FOLDER, LIST_FILE} & set(folder.names()):
        return
    beside, arrays = folder.within(NEW_FOLDER), _listed(folder)
    if arrays is not None and beside.size(METADATA_FILE):
        folder.remove(METADATA_FILE)  # A reader must fail rather than mix the two groups.
        for name, files in arrays.items():
            if not files:
                folder.remove_folder(name)
            for stale in folder.sizes(name).keys() - set(files):
                folder.remove(stale)
            for file in beside.sizes(name):
                folder.move(f"{NEW_FOLDER}/{file}", file)
        folder.move(f"{NEW_FOLDER}/{METADATA_FILE}", METADATA_FILE)
    folder.remove(LIST_FILE)
    if folder.size(LIST_FILE) is not None:  # It would vouch for the next group, complete or not.
        raise PermissionError(f"{LIST_FILE} cannot be removed")
    folder.remove_folder(NEW_FOLDER)


def _listed(folder: Folder) -> dict[str, list[str]] | None:
    """Return the files of each array, or None if the list is absent or was cut short."""
    with suppress(ValueError):
        arrays = json.loads(folder.read(LIST_FILE) or b"")
        if isinstance(arrays, dict) and not any(n[:1] in "." or "/" in n for n in arrays):
            return arrays
    return None


def arrays_in(folder: Folder) -> list[str]:
    """Return the names of the arrays and groups in `folder`."""
    names = (name for name in folder.names() if name[0] != ".")
    return [name for name in names if folder.size(f"{name}/{METADATA_FILE}") is not None]
