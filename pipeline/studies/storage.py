"""Keeps a study's store in step with its results. Only the client writes, so any worker will do."""

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import zarr

from pipeline.patience import Outage
from pipeline.store.folder import METADATA_FILE, Folder, StoreAccessError
from pipeline.store.lock import Confirm, claimed, is_vacant
from pipeline.studies.layout import (
    RESULTS,
    Array,
    member,
    new_group,
    new_variable,
    recognised,
    regions,
)
from pipeline.studies.points import FAILURE, FINISHED
from pipeline.studies.results import Results
from romhom._support.arrays import Indices
from romhom.errors import RomhomError

# Results are written at once, unless that would take more than this share of the time.
_SHARE_OF_TIME, _LONGEST_PAUSE = 0.02, 10.0
_RETRY_SECONDS = 1.0


@contextmanager
def opened_store(folder: Folder, results: Results) -> Iterator["StudyStore"]:
    """Lock the store, made if need be, and load it into `results`. Save them at any end."""
    with claimed(folder, lambda: recognised(folder, results.points), "study") as confirm:
        with folder.refusing("write to"):
            store = StudyStore(folder, results, confirm)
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

    def __init__(self, folder: Folder, results: Results, confirm: Confirm) -> None:
        self._folder, self._results, self._confirm = folder, results, confirm
        self._arrays: dict[str, Array] = {}
        self._outage, self._due = Outage(), 0.0
        found = None if is_vacant(folder) else recognised(folder, results.points)
        self._group = new_group(folder, results.points) if found is None else found
        if found is not None:
            self._load()
        self._add([name for name in (FAILURE, FINISHED) if name not in self._arrays])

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
        return not self._results.changed

    def save(self) -> None:
        """Write the points that have changed. `finished` comes last, since it vouches for all."""
        results = self._results
        if not results.changed or (self._confirm() and self._folder.path is None):
            return
        with self._folder.refusing("write to"):
            if new := [name for name in results.values if not self._can_hold(name)]:
                self._add(new)
            start, numbers = time.monotonic(), np.array(results.changed)
            for name in (*results.values, FAILURE, FINISHED):
                self._write(self._arrays[name], name, numbers)
        results.changed.clear()
        self._outage.end()
        now = time.monotonic()
        self._due = now + min((now - start) / _SHARE_OF_TIME, _LONGEST_PAUSE)

    def _can_hold(self, name: str) -> bool:
        return name in self._arrays and self._arrays[name].dtype == self._results.values[name].dtype

    def _add(self, names: list[str]) -> None:
        """Make these arrays, anew if a result has turned complex, and only then list them."""
        results, arrays = self._results, {}
        for name in names:
            arrays[name] = new_variable(self._folder, self._group, results, name)
            self._write(arrays[name], name, np.flatnonzero(results.finished))
        self._group = self._group.update_attributes({RESULTS: list(results.values)})
        # Without this index xarray would warn, and would stumble over the lock.
        with warnings.catch_warnings(action="ignore"):
            zarr.consolidate_metadata(self._group.store, zarr_format=3)
        self._arrays |= arrays

    def _write(self, array: Array, name: str, numbers: Indices) -> None:
        _, values = self._results.on_grid(name)
        for region in regions(array, self._results.points, numbers):
            array[region] = values[region]

    def _load(self) -> None:
        """Read every point that is whole. Those of a lost or damaged chunk are due again."""
        results, grid = self._results, self._results.points.shape
        names: Any = self._group.attrs[RESULTS]
        for name in (FINISHED, FAILURE, *names):
            array = member(self._group, name)
            if array is not None and array.shape[: len(grid)] == grid:
                self._arrays[name] = array
        if not self._arrays.keys() >= set(names):
            for name in names:
                self._folder.remove(f"{name}/{METADATA_FILE}")
            self._arrays, names = {}, []
        results.allocate({name: self._arrays[name].shape[len(grid) :] for name in names})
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
            values[~results.finished] = np.nan
        for name in self._arrays.keys() & {FINISHED, FAILURE}:
            self._write(self._arrays[name], name, corrected)

    def _read(self, name: str) -> Any:
        """Read an array into the results, and return for each point whether its chunk is sound."""
        array, points = self._arrays[name], self._results.points
        _, values = self._results.on_grid(name)
        sound, files = np.full(points.shape, not values.size), self._folder.sizes(f"{name}/c")
        for region in regions(array, points, np.arange(points.count)):
            index = [part.start // size for part, size in zip(region, array.chunks, strict=False)]
            index += [0] * (array.ndim - len(index))
            if (file := f"{name}/{array.metadata.encode_chunk_key(tuple(index))}") in files:
                try:
                    values[region], sound[region] = array[region], True
                except ValueError:  # A wrong checksum. Zarr may try to merge a write with it.
                    self._folder.remove(file)
        return sound.ravel()
