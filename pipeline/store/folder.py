"""A folder on a disk or behind an fsspec URL. Whatever goes wrong in it is an OSError."""

import glob
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import fsspec
from fsspec.implementations.local import LocalFileSystem

from romhom._support.files import PathLike, expanded
from romhom.errors import RomhomError

if TYPE_CHECKING:
    import zarr.abc.store

METADATA_FILE = "zarr.json"

# For a small request to a server. Its client's own retries may take many minutes.
ANSWER_SECONDS = 20


class StoreAccessError(RomhomError):
    """A store cannot be read or written, which may be for a moment only."""


@dataclass(frozen=True)
class Folder:
    """`location` is an absolute path or a URL, so it means the same to every worker."""

    location: str

    @classmethod
    def at(cls, location: PathLike) -> Self:
        """Return the folder that a user named. It need not exist."""
        name = os.fspath(location)
        if "://" not in name:
            return cls(str(expanded(name).absolute()))
        try:
            with cls(name)._files() as (files, root):
                return cls(root if isinstance(files, LocalFileSystem) else name.rstrip("/"))
        except (ImportError, OSError) as error:
            raise RomhomError(f"Cannot open {name}: {error}") from error

    def __str__(self) -> str:
        return self.location

    @property
    def path(self) -> Path | None:
        """The path, or None behind a URL."""
        return None if "://" in self.location else Path(self.location)

    @property
    def nearest_existing(self) -> Path | None:
        """The path or its closest parent that exists, or None behind a URL."""
        return self.path and next(p for p in (self.path, *self.path.parents) if p.exists())

    def within(self, name: str) -> "Folder":
        """Return the folder `name` in this one. In a chain of URLs, the first has the path."""
        first, *others = self.location.split("::") if self.path is None else [self.location]
        return Folder("::".join((f"{first}/{name}", *others)))

    def for_zarr(self) -> "zarr.abc.store.Store":
        """Return the folder as Zarr's kind of store."""
        from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
        from zarr.storage import FsspecStore, LocalStore

        if self.path:
            return LocalStore(self.path)
        folder = self

        class Parented(FsspecStore):
            """Zarr makes no folders behind a URL, and some file systems need them."""

            async def set(self, key: str, value: Any, *others: Any) -> None:
                folder._make_parents(key)
                await super().set(key, value, *others)

        # Given the URL, Zarr would open a second session with the server, and never close it.
        with self._files() as (files, root):
            return Parented(AsyncFileSystemWrapper(files, asynchronous=True), path=root)

    def read(self, name: str) -> bytes | None:
        """Return the content of a small file, or None if there is no such file."""
        with suppress(FileNotFoundError, NotADirectoryError), self._files() as (files, root):
            return bytes(_ask(files, "cat_file", f"{root}/{name}"))
        return None

    def write(self, name: str, content: bytes, *, exclusive: bool = False) -> None:
        """Write a small file. On a disk, an `exclusive` one raises if it exists already."""
        self._make_parents(name)
        if self.path:
            with (self.path / name).open("xb" if exclusive else "wb") as stream:
                stream.write(content)
        else:
            with self._files() as (files, root):
                _ask(files, "pipe_file", f"{root}/{name}", content)

    def _make_parents(self, name: str) -> None:
        """Make the folders above the file `name`. An object store has none, only buckets."""
        with self._files() as (files, root):
            if not hasattr(files, "split_path"):  # Which those with buckets have.
                files.makedirs(f"{root}/{name}".rpartition("/")[0], exist_ok=True)

    def remove(self, name: str) -> None:
        """Remove a file, if that is possible."""
        with suppress(OSError), self._files() as (files, root):
            _ask(files, "rm_file", f"{root}/{name}")

    def move(self, name: str, target: str) -> None:
        """Give a file another name, in place of any file that has it."""
        self._make_parents(target)
        if self.path:
            (self.path / name).replace(self.path / target)
        else:
            with self._files() as (files, root):
                files.cp_file(f"{root}/{name}", f"{root}/{target}")
                _ask(files, "rm_file", f"{root}/{name}")

    def remove_folder(self, name: str) -> None:
        """Remove a folder with all that it holds, if it is there."""
        with suppress(FileNotFoundError), self._files() as (files, root):
            if self.path:
                shutil.rmtree(self.path / name)
            else:  # By their names, in which `rm` would look for wildcards.
                for path in files.find(f"{root}/{name}"):
                    _ask(files, "rm_file", path)
                with suppress(OSError, ValueError):
                    files.rm(f"{root}/{glob.escape(name)}", recursive=True)

    def uncache(self, name: str) -> None:
        """Start to write a file out, and drop from the page cache what is written already."""
        if self.path and hasattr(os, "posix_fadvise"):
            with suppress(OSError), (self.path / name).open("rb") as stream:
                os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def names(self) -> list[str]:
        """Return the names of the files and folders that lie directly in this one."""
        with suppress(FileNotFoundError), self._files() as (files, root):
            return [path.rstrip("/").rpartition("/")[2] for path in _ask(files, "ls", root, False)]
        return []

    def size(self, name: str) -> int | None:
        """Return the size of a file in bytes, or None if there is no such file."""
        with suppress(FileNotFoundError, NotADirectoryError), self._files() as (files, root):
            return int(_ask(files, "size", f"{root}/{name}"))
        return None

    def sizes(self, name: str) -> dict[str, int]:
        """Return the name and the size in bytes of every file below the folder `name`."""
        with self._files() as (files, root):
            found = files.find(f"{root}/{name}", detail=True)
        # Each file system spells the root in a way of its own, but with as many parts.
        depth = len([part for part in f"{root}/{name}".split("/") if part not in ("", ".")])
        parts = {path: [p for p in path.split("/") if p not in ("", ".")] for path in found}
        return {"/".join((name, *parts[path][depth:])): found[path]["size"] for path in found}

    @contextmanager
    def refusing(self, action: str) -> Iterator[None]:
        """Turn the block's failure to "read" or "write to" this folder into one refusal."""
        try:
            with self._only_os_errors():
                yield
        except OSError as error:
            reason = " ".join(str(error.strerror or error).split()).rstrip(".")
            raise StoreAccessError(
                f"Cannot {action} {self}: {reason}. Finished work is kept: put that right, and "
                "run the same command again to continue."
            ) from None

    @contextmanager
    def _files(self) -> Iterator[tuple[Any, str]]:
        with self._only_os_errors():
            if self.path:  # fsspec would read more than a name into "a::b".
                yield LocalFileSystem(), self.location
            else:
                yield fsspec.url_to_fs(self.location, use_listings_cache=False)

    @contextmanager
    def _only_os_errors(self) -> Iterator[None]:
        """Each service's client has exceptions of its own, with no ancestor in common."""
        try:
            yield
        except (OSError, ImportError, RomhomError):
            raise
        except Exception as error:
            if self.path:
                raise
            raise OSError(str(error) or type(error).__name__) from error


def writable_file(out: PathLike) -> Path:
    """Refuse at the start an output that would fail at the end."""
    path = expanded(out)
    try:
        if path.exists() and not path.is_file():
            raise RomhomError(f"Cannot write {out}: it is not a regular file. Name a file.")
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        raise RomhomError(
            f"Cannot write {out}: {error.strerror}. Name a file in a folder that you can write to."
        ) from error
    return path


def _ask(files: Any, method: str, *arguments: Any) -> Any:
    """Call a method of a file system, for a limited time if it allows that."""
    if method not in vars(files):  # Where fsspec puts those that wait for a coroutine.
        return getattr(files, method)(*arguments)
    try:
        return getattr(files, method)(*arguments, timeout=ANSWER_SECONDS)
    except TimeoutError:
        raise TimeoutError(f"no answer within {ANSWER_SECONDS:g} s") from None
