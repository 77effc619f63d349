"""A worker has to run the client's romhom."""

from importlib.metadata import version

from romhom.errors import RomhomError

VERSION = version("romhom")


def require_version(client_version: str) -> None:
    """In a task, refuse a client of another version."""
    if client_version != VERSION:
        raise other_version(f"romhom {VERSION}", client_version)


def no_romhom(error: BaseException) -> RomhomError:
    """Return the refusal of a worker that failed to import romhom."""
    return other_version(f"no romhom that it can import ({error})", VERSION)


def other_version(found: str, client_version: str) -> RomhomError:
    """Return the refusal of a worker that has `found` installed."""
    return RomhomError(
        f"A worker runs {found}, and the client runs romhom {client_version}. "
        "Install the same version for the workers and the scheduler."
    )
