"""Files that are written whole or not at all, and opened with a clear refusal."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, TypeAlias

from romhom.errors import RomhomError

PathLike: TypeAlias = str | os.PathLike[str]

NO_MEMORY = "there is too little free memory for it. Free some, raise the job's limit, or crop it."


def expanded(path: PathLike) -> Path:
    """Return `path` with a leading ~ expanded. One that names no user is part of the name."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


@contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """Yield a binary stream that takes the place of `path` only if the block succeeds.

    A file that is replaced hands on its permissions and its group.
    """
    target = Path(os.path.realpath(expanded(path)))
    partial = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.partial")
    try:
        old = target.stat() if target.exists() else None
        if old and not stat.S_ISREG(old.st_mode):
            raise RomhomError(f"Cannot write {path}: it is not a regular file. Name a file.")
        mode = 0o600 if old else 0o666  # Private content is never open to others, even briefly.
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
            if old:
                _inherit(partial, old)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(target)
    except OSError as error:
        raise RomhomError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            partial.unlink()


def _inherit(path: Path, old: os.stat_result) -> None:
    """Some file systems have neither groups nor modes, and a group is only its members' to give."""
    with suppress(OSError, AttributeError):
        os.chown(path, -1, old.st_gid)
    with suppress(OSError):
        path.chmod(old.st_mode & 0o777)


@contextmanager
def reading(path: PathLike) -> Iterator[IO[bytes]]:
    """Yield the file at `path`. A failure to open it, or a want of memory, becomes a refusal."""
    with ExitStack() as stack:
        try:
            stream = stack.enter_context(expanded(path).open("rb"))
        except OSError as error:
            raise RomhomError(f"Cannot read {path}: {error.strerror}.") from error
        try:
            yield stream
        except MemoryError:
            raise RomhomError(f"Cannot read {path}: {NO_MEMORY}") from None
