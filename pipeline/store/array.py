"""The store: a Zarr 3 array of the training rows, which knows the space that it was made from.

Zarr is imported where it is used: it is slow to load, and a build without a store needs none.
"""

import math
import shutil
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, Self

from pipeline.spec import BuildSpec
from pipeline.store.folder import METADATA_FILE, Folder
from pipeline.store.memory import Capacity, largest_chunk
from pipeline.training.space import TrainingSpace
from romhom.errors import RomhomError

if TYPE_CHECKING:
    import zarr

FORMAT = "romhom training store"
FORMAT_VERSION = 1

CHUNK_FOLDER = "c"
PASS_FOLDER = "passes"

_CHECKSUM_BYTES = 4


@dataclass(frozen=True)
class Store:
    """A store that exists. A worker recognises it by the time at which it was `created`."""

    folder: Folder
    space: TrainingSpace
    chunk_rows: int
    created: str
    temporary: bool
    """Whether a build made it for itself, and not under a name that a user gave."""

    @classmethod
    def create(cls, folder: Folder, space: TrainingSpace, chunk_rows: int, temporary: bool) -> Self:
        """Describe a new array in `folder`, in place of any that is described there."""
        store = cls(folder, space, chunk_rows, datetime.now(UTC).isoformat(), temporary)
        attributes = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "romhom_version": version("romhom"),
            "created": store.created,
            "temporary": temporary,
            "specification": space.spec.to_toml(),
        }
        with folder.refusing("write to"):
            folder.remove(METADATA_FILE)
            _create_array(folder.for_zarr(), store, attributes)
        return store

    @classmethod
    def open(cls, folder: Folder) -> Self:
        """Return the store in `folder`, or refuse anything else."""
        if (array := _open_array(folder)) is not None:
            with suppress(LookupError, TypeError, AttributeError):
                attributes: dict[str, Any] = array.metadata.attributes
                if attributes["format"] == FORMAT:
                    return cls._described(folder, array, attributes)
        raise RomhomError(
            f"{folder} is not a romhom store, or its {METADATA_FILE} is damaged. It is left as it "
            "is. Name a new or empty folder."
        )

    @classmethod
    def _described(cls, folder: Folder, array: "zarr.Array[Any]", attributes: Any) -> Self:
        if (found := attributes["format_version"]) != FORMAT_VERSION:
            raise RomhomError(
                f"The store {folder} has format version {found}, and this romhom reads "
                f"{FORMAT_VERSION}. Upgrade romhom, or name another store."
            )
        space = TrainingSpace(BuildSpec.from_toml(attributes["specification"]))
        chunk_rows = min(max(1, array.chunks[0]), space.chunk_rows)
        store = cls(
            folder, space, chunk_rows, attributes["created"], attributes["temporary"] is True
        )
        if _layout(array) != _layout(_create_array({}, store, {})):
            raise RomhomError(
                f"The {METADATA_FILE} of {folder} has been altered: the array is not that of its "
                "specification. Remove the store, or name another."
            )
        return store

    @property
    def spec(self) -> BuildSpec:
        """The specification that the store was made for."""
        return self.space.spec

    @property
    def chunk_count(self) -> int:
        """The number of chunks."""
        return -(-self.spec.rows // self.chunk_rows)

    @property
    def chunk_bytes(self) -> int:
        """The size of each chunk's file."""
        return chunk_bytes(self.space, self.chunk_rows)

    @property
    def bytes(self) -> int:
        """The size of all chunks, once they are there."""
        return self.chunk_count * self.chunk_bytes

    def chunk_sizes(self) -> list[int]:
        """Return the size in bytes of each chunk that is there, whole or not."""
        with self.folder.refusing("read"):
            sizes = self.folder.sizes(CHUNK_FOLDER)
        return [size for name, size in sizes.items() if name.endswith("/0")]

    def array(self) -> "zarr.Array[Any]":
        """Return the array, for a worker. Refuse if it does not find this very store."""
        try:
            array = _open_array(self.folder)
        except ImportError as error:
            raise RomhomError(
                f"A worker lacks the package that opens {self.folder} ({error}). Install it for "
                "every worker."
            ) from None
        if array is None or array.attrs.get("created") != self.created:
            raise RomhomError(
                f"A worker cannot see the store {self.folder}. Put it on a file system or at a URL "
                "that all workers share, or build with --no-store."
            )
        # Zarr would otherwise compare every number with the fill value.
        return array.with_config({"write_empty_chunks": True})

    def fitted(self, workers: Iterable[Capacity]) -> Self:
        """Return the store, cut anew for the memory of `workers` if it has no chunk yet."""
        space, chunk_rows = self.space, self.space.chunk_rows
        room = min((largest_chunk(self.folder, each) for each in workers), default=math.inf)
        if chunk_bytes(space, chunk_rows) > room:
            blocks = (room - _CHECKSUM_BYTES) // (space.block_rows * space.spec.row_bytes)
            chunk_rows = max(1, int(blocks)) * space.block_rows
        if chunk_rows == self.chunk_rows or self.chunk_sizes():
            return self
        return self.create(self.folder, self.space, chunk_rows, self.temporary)

    def discard(self) -> None:
        """Remove a temporary store. Files that are not the store's stay, with their folder."""
        if self.temporary and (path := self.folder.path):
            for name in (CHUNK_FOLDER, PASS_FOLDER):
                shutil.rmtree(path / name, ignore_errors=True)
            self.folder.remove(METADATA_FILE)


def chunk_bytes(space: TrainingSpace, chunk_rows: int) -> int:
    """Return the size of a chunk's file. Zarr pads the last one to the size of the others."""
    return chunk_rows * space.spec.row_bytes + _CHECKSUM_BYTES


def store_bytes(space: TrainingSpace) -> int:
    """Return the size of a complete store's chunks, if they are the space's own."""
    return space.chunk_count * chunk_bytes(space, space.chunk_rows)


def _create_array(place: Any, store: Store, attributes: dict[str, Any]) -> "zarr.Array[Any]":
    import zarr
    from zarr.codecs import Crc32cCodec

    space = store.space
    return zarr.create_array(
        place,
        shape=(space.spec.rows, space.x.size),
        chunks=(store.chunk_rows, space.x.size),
        dtype=space.dtype,
        dimension_names=("row", "x"),
        # Zeros have no residual, so a lost chunk would pass for a well interpolated one.
        fill_value=math.nan if space.dtype.kind == "f" else complex(math.nan, math.nan),
        filters=(),
        compressors=Crc32cCodec(),
        attributes=attributes,
        zarr_format=3,
    )


def _open_array(folder: Folder) -> "zarr.Array[Any] | None":
    """Return the Zarr 3 array in `folder`, or None if there is none that Zarr understands."""
    import zarr

    with folder.refusing("read"):
        if folder.size(METADATA_FILE):  # Zarr would make the folder.
            with suppress(ValueError, LookupError, TypeError, AttributeError):
                return zarr.open_array(folder.for_zarr(), mode="r+", zarr_format=3)
    return None


def _layout(array: "zarr.Array[Any]") -> dict[str, Any]:
    """Return what decides the bytes of the chunks. Attributes are anybody's to add."""
    return array.metadata.to_dict() | {"attributes": None}
