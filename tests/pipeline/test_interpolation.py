"""The empirical interpolant of any array, against exact ranks and the plain residual."""

import os
import tracemalloc

import dask.array
import numpy as np
import pytest
import scipy.sparse
import xarray
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import pipeline
from romhom import RomhomError, RomhomWarning


def interpolant(rows, tolerance=1e-12, **options):
    return pipeline.empirical_interpolant(rows, tolerance, progress=False, **options)


def chirps(count=700, samples=300):
    frequency, mass = np.linspace(20, 512, samples), np.geomspace(12, 30, count)[:, None]
    phase = 3 / 128 * (np.pi * 4.925e-6 * mass * frequency) ** (-5 / 3)
    return 1e-21 * frequency ** (-7 / 6) * np.exp(-1j * phase)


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
            ([[1]], 0, "tolerance is 0"),
            ([[1]], 1, "less than 1"),
        ],
    )
    def test_bad_arguments_are_refused(self, rows, tolerance, message):
        with pytest.raises(RomhomError, match=message):
            interpolant(rows, tolerance)
