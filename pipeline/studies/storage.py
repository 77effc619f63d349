"""Keeps a study's store in step with its results. Only the client writes, so any worker will do."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import zarr

from pipeline.patience import Outage
from pipeline.store import replacement
from pipeline.store.folder import METADATA_FILE, Folder, StoreAccessError
from pipeline.store.lock import Confirm, claimed, is_vacant
from pipeline.studies import layout
from pipeline.studies.layout import CODE, RESULTS, Array, Identity
from pipeline.studies.outcomes import nothing
from pipeline.studies.points import FAILURE, FINISHED
from pipeline.studies.results import Results
from romhom._support.arrays import Indices
from romhom.errors import RomhomError

# Results are written at once, unless that would take more than this share of the time.
_SHARE_OF_TIME, _LONGEST_PAUSE = 0.02, 10.0
_RETRY_SECONDS = 1.0


@contextmanager
def opened_store(folder: Folder, study: Identity, code: str) -> Iterator["StudyStore"]:
    """Lock the store, which is made or grown if need be, and load it. Save the results at any end.

    `code` is the digest of the functions that give the new results.
    """

    def recognise() -> object:
        return replacement.is_pending(folder) or layout.recognised(folder, study)

    with claimed(folder, recognise, "study") as confirm:
        with folder.refusing("write to"):
            store = StudyStore(folder, study, code, confirm)
        try:
            yield store
        except BaseException:
            with suppress(RomhomError):
                store.save()
            raise
        while not store.keep_up(at_once=True):
            time.sleep(_RETRY_SECONDS)


class StudyStore:
    """Writes whole chunks from memory, so that no write depends on what it replaces."""

    def __init__(self, folder: Folder, study: Identity, code: str, confirm: Confirm) -> None:
        self._folder, self._study, self._code, self._confirm = folder, study, code, confirm
        self._arrays: dict[str, Array] = {}
        self._outage, self._due = Outage(), 0.0
        self._stored_code: str | None = None
        replacement.recover(folder)
        if found := None if is_vacant(folder) else layout.recognised(folder, study):
            self._group, stored_points, numbers = found
            self._stored_code = str(self._group.attrs.get(CODE) or "") or None
            self.results = Results(stored_points)
            self._load()
            if np.array_equal(numbers, np.arange(study.points.count)):
                self.results.points = study.points
            else:
                self._require_no_additions()
                self.results = self.results.grown(study.points, numbers)
                self._rewrite()
        else:
            self._group, self.results = layout.new_group(folder, study), Results(study.points)
        self._add([name for name in (FAILURE, FINISHED) if name not in self._arrays])

    @property
    def has_other_code(self) -> bool:
        """Whether the latest results in the store are known to come from other functions."""
        return self._stored_code not in (None, self._code) and bool(self.results.finished.any())

    def keep_up(self, at_once: bool = False) -> bool:
        """Save if it is time to, and tell whether all is saved. Wait out a server's failure."""
        try:
            if (silence := self._confirm()) and self._folder.path is None:
                raise silence
            if at_once or time.monotonic() > self._due:
                self.save()
        except StoreAccessError as error:
            if self._folder.path is not None:  # A full disk stays full.
                raise
            self._due = time.monotonic() + _RETRY_SECONDS
            self._outage.note(error)
        return not self.results.changed

    def save(self) -> None:
        """Write the points that have changed. `finished` comes last, since it vouches for all."""
        results = self.results
        if not results.changed or (self._confirm() and self._folder.path is None):
            return
        with self._folder.refusing("write to"):
            numbers, code = np.array(results.changed), self._stored_code
            is_new_code = code != self._code and results.finished[numbers].any()
            try:
                self._stored_code = self._code if is_new_code else code
                if self._revision != results.revision and self._arrays.keys() - {FAILURE, FINISHED}:
                    self._rewrite()
                elif (
                    new := [name for name in results.values if name not in self._arrays]
                ) or is_new_code:
                    self._add(new)
            except BaseException:
                self._stored_code = code
                raise
            start = time.monotonic()
            for name in (*results.values, FAILURE, FINISHED):
                self._write(self._arrays[name], name, numbers)
        results.changed.clear()
        self._outage.end()
        now = time.monotonic()
        self._due = now + min((now - start) / _SHARE_OF_TIME, _LONGEST_PAUSE)

    def _add(self, names: list[str]) -> None:
        """Make these arrays, which the store lacks, and only then list them."""
        arrays = self._made(self._folder, self._group, names)
        self._group = layout.complete(self._group, self.results, self._stored_code)
        self._arrays |= arrays
        self._revision = self.results.revision

    def _require_no_additions(self) -> None:
        """Refuse to grow a store to which the user has added arrays, which would be lost."""
        results, folder = self.results, self._folder
        ours = {*results.points.values, *results.values, *results.labels(), FINISHED, FAILURE}
        added = [name for name in replacement.arrays_in(folder) if name not in ours]
        if (
            added and results.values
        ):  # Without results, they are those of a save that was cut short.
            raise RomhomError(
                f"The store {folder} also holds {sorted(added)!s:.200}, which would be lost as the "
                "study grows. It is left as it is. Move those folders out of it."
            )

    def _rewrite(self) -> None:
        """Write the whole store anew, since its arrays cannot hold the results as they are now."""
        names = [*self.results.values, FAILURE, FINISHED]
        with replacement.replacing(self._folder) as beside:
            group = layout.new_group(beside, self._study)
            self._made(beside, group, names)
            layout.complete(group, self.results, self._stored_code)
        self._group = zarr.open_group(self._folder.for_zarr(), mode="r+", use_consolidated=False)
        members = {name: layout.member(self._group, name) for name in names}
        self._arrays = {name: array for name, array in members.items() if array is not None}
        self._revision = self.results.revision

    def _made(self, folder: Folder, group: zarr.Group, names: list[str]) -> dict[str, Array]:
        results, arrays = self.results, {}
        if results.values.keys() & names:
            layout.add_coordinates(folder, group, results.labels())
        for name in names:
            arrays[name] = layout.new_variable(folder, group, results, name)
            known = results.failure.astype(bool) if name == FAILURE else results.finished
            self._write(arrays[name], name, np.flatnonzero(known))
        return arrays

    def _write(self, array: Array, name: str, numbers: Indices) -> None:
        _, values = self.results.on_grid(name)
        for region in layout.regions(array, self.results.points, numbers):
            array[region] = values[region]

    def _load(self) -> None:
        """Read every point that is whole. Those of a lost or damaged chunk are due again."""
        results, grid = self.results, self.results.points.shape
        names: Any = self._group.attrs[RESULTS]
        for name in (FINISHED, FAILURE, *names):
            array = layout.member(self._group, name)
            if array is not None and array.shape[: len(grid)] == grid:
                self._arrays[name] = array
        if not self._arrays.keys() >= set(names):
            for name in names:
                self._folder.remove(f"{name}/{METADATA_FILE}")
            self._arrays, names = {}, []
        stored = self._folder, self._group
        results.reform(
            {name: layout.form_of(*stored, self._arrays[name], results.points) for name in names}
        )
        # A run that is killed while it saves leaves values that nothing vouches for yet.
        whole, present = np.full((2, results.points.count), bool(names))
        for name in names:
            results.values[name] = results.values[name].astype(self._arrays[name].dtype, copy=False)
            whole &= self._read(name)
            present &= ~np.isnan(results.values[name]).reshape(len(whole), -1).all(axis=1)
        for name in self._arrays.keys() & {FINISHED, FAILURE}:
            self._read(name)
        corrected = np.flatnonzero(results.finished != whole & (results.finished | present))
        results.finished[corrected] ^= True
        results.failure[results.finished] = ""
        for values in results.values.values():
            values[~results.finished] = nothing(values)
        for name in self._arrays.keys() & {FINISHED, FAILURE}:
            self._write(self._arrays[name], name, corrected)

    def _read(self, name: str) -> Any:
        """Read an array into the results, and return for each point whether its chunk is sound."""
        array, points = self._arrays[name], self.results.points
        _, values = self.results.on_grid(name)
        sound, files = np.full(points.shape, not values.size), self._folder.sizes(f"{name}/c")
        for region in layout.regions(array, points, np.arange(points.count)):
            index = [part.start // size for part, size in zip(region, array.chunks, strict=False)]
            index += [0] * (array.ndim - len(index))
            if (file := f"{name}/{array.metadata.encode_chunk_key(tuple(index))}") in files:
                try:
                    values[region], sound[region] = array[region], True
                except ValueError:  # A wrong checksum. Zarr may try to merge a write with it.
                    self._folder.remove(file)
        return sound.ravel()
