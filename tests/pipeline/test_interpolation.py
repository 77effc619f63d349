"""The empirical interpolant of any array, against exact ranks and the plain residual."""

import os
import tracemalloc

import dask.array
import h5py
import numpy as np
import pytest
import scipy.sparse
import xarray
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import pipeline
from romhom import RomhomError, RomhomWarning
from tests.pipeline.interpolating import chirps


def interpolant(rows, tolerance=1e-12, **options):
    return pipeline.empirical_interpolant(rows, tolerance, progress=False, **options)


def worst(rows, found):
    rows = np.asarray(rows, found.basis.dtype)
    peaks = np.abs(rows).max(axis=1, keepdims=True)
    unit = rows / np.where(peaks, peaks, 1)
    return np.abs(unit - unit[:, found.nodes] @ found.basis).max()


def test_chirps_take_hardly_more_nodes_than_their_rank_and_hold_between_the_rows():
    rows = chirps()
    found = interpolant(rows, 1e-9)
    assert worst(rows, found) == pytest.approx(found.pass_errors[-1], abs=1e-14)
    assert found.pass_errors[-1] <= found.tolerance == 1e-9
    assert worst(chirps(1001), found) < 1e-8
    values = np.linalg.svd(rows, compute_uv=False)
    assert len(found.nodes) == len(found.convergence) <= (values > 1e-9 * values[0]).sum() + 8
    np.testing.assert_array_equal(found.basis[:, found.nodes], np.eye(len(found.nodes)))


KINDS = {
    "dask by columns": lambda rows, _: dask.array.from_array(rows, (-1, 70)),
    "dask, uneven": lambda rows, _: dask.array.from_array(rows, ((1, 0, 399, 300), -1)),
    "zarr": lambda rows, path: zarr.create_array(path, data=rows, chunks=(90, 130)),
    "hdf5": lambda rows, path: h5py.File(path / "a.h5", "w").create_dataset("rows", data=rows),
    "fortran": lambda rows, _: np.asfortranarray(rows),
    "xarray": lambda rows, _: xarray.DataArray(rows).chunk(100),
}


@pytest.mark.parametrize("on_workers", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_array_gives_the_same_nodes(kind, on_workers, client, tmp_path, monkeypatch):
    monkeypatch.setattr("pipeline.interpolation.active_client", lambda: None)
    rows, given = chirps(), client if on_workers else None
    with dask.config.set(scheduler="threads"):
        found = interpolant(KINDS[kind](rows, tmp_path), 1e-6, client=given)
        np.testing.assert_array_equal(found.nodes, interpolant(rows, 1e-6).nodes)
    assert worst(rows, found) <= 1e-6


def test_the_active_client_computes_the_rows_and_their_own_error_is_raised(client, tmp_path):
    def block(zeros):
        return zeros + np.array([float((tmp_path / "number").read_text()), os.getpid()])

    rows = dask.array.zeros((4, 2)).map_blocks(block, dtype=float, meta=np.empty((0, 0)))
    with pytest.raises(FileNotFoundError):
        interpolant(rows)
    (tmp_path / "number").write_text("1e9")
    rows = rows + 0  # Dask remembers a failure by its key.
    assert round(1e9 * interpolant(rows, 0.1).basis[0, 1]) in client.run(os.getpid).values()


@pytest.mark.parametrize("lazy", [False, True])
def test_a_zarr_array_that_the_workers_cannot_see_is_not_read_as_zeros(
    lazy, client, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    rows = zarr.create_array("relative.zarr", data=np.eye(3))
    with pytest.raises(RomhomError, match=r"cannot see the Zarr array relative\.zarr"):
        interpolant(dask.array.from_zarr(rows) if lazy else rows, client=client)


@pytest.fixture
def threads(monkeypatch):
    monkeypatch.setattr("pipeline.interpolation.active_client", lambda: None)
    with dask.config.set(scheduler="threads", num_workers=2):
        yield


@pytest.mark.usefixtures("threads")
class TestOnThreads:
    @settings(max_examples=25)
    @given(st.integers(0, 6), st.integers(1, 400), st.integers(1, 30), st.sampled_from([0, 1j]))
    def test_zero_repeated_huge_and_tiny_rows_leave_the_rank(self, rank, count, columns, imaginary):
        random = np.random.default_rng(count)
        factors = random.normal(size=(rank, columns)) + imaginary * random.random((rank, columns))
        rows = random.normal(size=(count, rank)) @ factors
        scales = random.choice([0, 1e-250, 1, 1e250], (2 * count, 1))
        scales[:count][:rank] = 1
        rows = np.tile(rows, (2, 1)) * scales
        before, found = rows.copy(), interpolant(rows, 1e-9)
        assert found.basis.shape == (min(rank, count, columns), columns)
        assert worst(rows, found) <= 1e-9
        np.testing.assert_array_equal(rows, before)

    def test_odd_rows_side_by_side_take_few_passes(self):
        rows = np.ones((20_000, 120), np.int8)
        rows[7000:7100, :100] += np.eye(100, dtype=np.int8)
        found = interpolant(rows)
        assert (len(found.nodes), found.basis.dtype) == (101, np.float64)
        assert len(found.pass_errors) <= 4

    @pytest.mark.parametrize(
        ("dtype", "tolerance", "floor"), [("D", 1e-30, 1e-12), ("F", 1e-12, 1e-5)]
    )
    def test_an_unreachable_tolerance_stops_at_the_floor(self, dtype, tolerance, floor):
        rows = chirps().astype(dtype)
        with pytest.warns(RomhomWarning, match=f"rounding floor.*not the tolerance of {tolerance}"):
            found = interpolant(rows, tolerance)
        assert worst(rows, found) <= found.tolerance < floor
        assert len(found.nodes) < 70

    def test_noise_that_is_louder_than_rounding_is_interpolated_in_full(self):
        rows = np.random.default_rng(0).normal(size=(300, 80))
        assert sorted(interpolant(rows).nodes) == list(range(80))

    def test_validation_rows_that_fail_are_fed_back(self):
        rows, others = chirps(12), chirps(501)
        alone, found = interpolant(rows, 1e-9), interpolant(rows, 1e-9, validation=others)
        assert np.isnan(alone.validation_error)
        assert found.validation_error == pytest.approx(worst(others, alone))
        assert found.validation_error > 1e-3
        assert max(worst(rows, found), worst(others, found)) <= found.tolerance == 1e-9
        assert worst(rows, found) == pytest.approx(found.pass_errors[-1], abs=1e-14)

    def test_validation_rows_may_be_complex_and_must_be_as_long(self):
        found = interpolant([[1, 2, 3]], validation=[[1j, 0, 1]])
        assert worst([[1, 2, 3], [1j, 0, 1]], found) < 1e-15
        with pytest.raises(RomhomError, match="3 columns, and validation has 2"):
            interpolant([[1, 2, 3]], validation=[[1, 2]])
        with pytest.raises(RomhomError, match=r"validation\[0, 1\] is nan"):
            interpolant([[1, 2, 3]], validation=[[1, np.nan, 3]])

    @pytest.mark.parametrize("chunks", [(50, 8), (50, 4), (10**5, 8)])
    @pytest.mark.parametrize(
        "fault",
        [
            lambda b: np.tile(b, 2),
            lambda b: b[:, :1],
            lambda b: b[1:],
            np.ravel,
            lambda b: b.astype(str),
        ],
    )
    def test_a_block_that_is_not_as_declared_is_refused(self, fault, chunks):
        rows = dask.array.ones((100, 8), chunks=chunks).map_blocks(fault, meta=np.empty((0, 0)))
        with pytest.raises(RomhomError, match=r"rows (declares|is declared)"):
            interpolant(rows)

    @pytest.mark.parametrize("kind", ["zarr", "dask", "xarray", "shard", "hdf5", "contiguous"])
    def test_rows_that_were_never_written_draw_a_warning(self, kind, tmp_path):
        def given():
            if kind == "xarray":
                return xarray.open_zarr(tmp_path, consolidated=False).rows
            return dask.array.from_zarr(stored) if kind == "dask" else stored

        if kind in ("hdf5", "contiguous"):
            chunks = (2, 3) if kind == "hdf5" else None
            stored = h5py.File(tmp_path / "a.h5", "w").create_dataset(
                "a", (6, 3), "d", chunks=chunks
            )
        else:
            shards = (6, 3) if kind == "shard" else None
            options = {"chunks": (2, 3), "shards": shards, "dimension_names": ("row", "column")}
            stored = zarr.create_group(tmp_path).create_array(
                "rows", shape=(6, 3), dtype="d", **options
            )
        stored[:2] = 1
        with pytest.warns(RomhomWarning, match="(2 chunks|4 rows).*never written") as caught:
            interpolant(given())
        assert [each.filename for each in caught] == [__file__]
        stored[2:] = 2
        assert len(interpolant(given()).nodes) == 1

    def test_a_memory_map_is_never_held_whole(self, tmp_path):
        rows = np.lib.format.open_memmap(tmp_path / "rows.npy", "w+", float, (16_000, 1000))
        rows[-1] = np.arange(1000)
        interpolant(rows[-2:])  # Loads the libraries.
        tracemalloc.start()
        try:
            assert interpolant(rows).nodes.tolist() == [999]
            assert tracemalloc.get_traced_memory()[1] < rows.nbytes / 3
        finally:
            tracemalloc.stop()

    @pytest.mark.parametrize("bad", [np.nan, np.inf, complex(0, -np.inf), np.ma.masked])
    def test_an_entry_that_is_no_number_is_named(self, bad):
        rows = np.ma.array(chirps())
        rows[613, 17] = bad
        with pytest.raises(RomhomError, match=r"rows\[613, 17\] is"):
            interpolant(rows if bad is np.ma.masked else rows.data)

    @pytest.mark.parametrize(
        ("rows", "tolerance", "message"),
        [
            (np.empty((0, 5)), 1e-9, "empty"),
            (np.empty((5, 0)), 1e-9, "empty"),
            (np.ones(5), 1e-9, r"shape \(5,\)"),
            ("rows.zarr", 1e-9, "give a 2-D"),
            ([[1, 2], [3]], 1e-9, "differ in length"),
            (scipy.sparse.eye_array(3), 1e-9, "is a sparse array"),
            ([["a"]], 1e-9, "array of numbers"),
            (dask.array.ones((4, 2))[dask.array.ones(4) > 0], 1e-9, "compute_chunk_sizes"),
            (dask.array.ones((4, 2)).map_blocks(lambda b: 1j * b, dtype=float), 0.1, "declared"),
            ([np.ma.array([1, 2], mask=[0, 1])], 0.1, r"rows\[0, 1\] is --"),
            ([[1]], 0, "tolerance is 0"),
            ([[1]], 1, "less than 1"),
        ],
    )
    def test_bad_arguments_are_refused(self, rows, tolerance, message):
        with pytest.raises(RomhomError, match=message):
            interpolant(rows, tolerance)
