"""`romhom interpolate`, and the file that it writes."""

import json
import os
import random
import signal
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
import zarr

from pipeline import EmpiricalInterpolant
from pipeline.cli import main
from pipeline.eim import sources
from romhom import RomhomError
from tests.pipeline.clusters.harness import Machine, until
from tests.pipeline.interpolating import COMMAND, assert_finished, chirps, passes, write_rows

FIXTURE = Path(__file__).parents[2] / "fixtures" / "empirical-interpolant-v1.h5"


@pytest.fixture
def interpolate(client, tmp_path, monkeypatch, capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as ending:
            main([*arguments, "--scheduler", client.scheduler.address])
        printed = capsys.readouterr()
        return printed.err if ending.value.code else json.loads(printed.out)

    monkeypatch.chdir(tmp_path)
    return run


def test_a_file_of_version_1_is_read_by_romhom_and_by_h5py_alone(tmp_path):
    found, cubic = EmpiricalInterpolant.load(FIXTURE), np.linspace(-1, 2, 9) ** 3 + 1j
    assert (len(found.nodes), found.training_rows, found.validation_rows) == (4, 3, 1)
    assert found.validation_error > 0.1
    found.save(tmp_path / "again.h5")
    with h5py.File(tmp_path / "again.h5") as file:
        np.testing.assert_allclose(cubic[file["nodes"][()]] @ file["basis"][()], cubic, atol=1e-13)
    again = EmpiricalInterpolant.load(tmp_path / "again.h5")
    np.testing.assert_equal(vars(again), vars(found))


@pytest.mark.parametrize("nodes", [[0, 1, 2, 9], [0, 1, 2], [0, 0, 0, 0], [0.5] * 4])
def test_a_file_whose_nodes_do_not_fit_its_basis_is_refused(nodes, tmp_path):
    (path := tmp_path / "edited.h5").write_bytes(FIXTURE.read_bytes())
    with h5py.File(path, "r+") as file:
        del file["nodes"]
        file["nodes"] = nodes
    with pytest.raises(RomhomError, match="is damaged"):
        EmpiricalInterpolant.load(path)


def test_inspect_and_report_read_the_file(tmp_path, capsys):
    for command in (["inspect", "--json"], ["report", "-o", str(tmp_path / "page.html")]):
        with pytest.raises(SystemExit, match="0"):
            main([*command, str(FIXTURE)])
    facts = json.loads(capsys.readouterr().out)
    assert (facts["kind"], facts["size"], facts["columns"]) == ("empirical interpolant", 4, 9)
    assert "9, of complex128" in (tmp_path / "page.html").read_text()


def test_data_sets_of_an_hdf5_file_are_chosen_by_name(interpolate):
    with h5py.File("rows.h5", "w") as file:
        file["training/rows"], file["others"] = np.eye(5)[:2], np.eye(5)[:3]
    command = "interpolate", "rows.h5", "--json", "-o"
    assert "['others', 'training/rows']; name one" in interpolate(*command, "out.h5")
    assert "over or into the rows" in interpolate(*command, "rows.h5")
    assert "Cannot read" in interpolate("interpolate", "absent.zarr", "-o", "out.h5")
    names = "--dataset", "training/rows", "--validation-dataset", "others"
    facts = interpolate(*command, "out.h5", *names)
    assert (facts["size"], facts["validation_error"]) == (3, 1)


def test_passes_over_rows_that_have_since_changed_are_not_reused(interpolate, tmp_path):
    write_rows(tmp_path)
    (tmp_path / "others.zarr/c/3/0").write_bytes(b"damaged")
    assert "Cannot read validation[600:" in interpolate(*COMMAND)
    assert passes(tmp_path) == 2
    zarr.create_array("others.zarr", data=chirps(5), overwrite=True)
    zarr.open_array("rows.zarr")[0] = np.arange(300)
    assert interpolate(*COMMAND)["passes_reused"] == 0


@pytest.mark.timeout(600)
def test_a_command_that_is_killed_at_random_points_continues_from_its_last_pass(
    interpolate, client, tmp_path
):
    write_rows(tmp_path)
    machine, draw, done = Machine.here(tmp_path), random.Random(4), 0
    for number in (signal.SIGKILL, signal.SIGTERM):
        with machine.start("romhom", *COMMAND, "--scheduler", client.scheduler.address) as process:
            until(lambda: passes(tmp_path) > done or process.poll() is not None, 200)  # noqa: B023
            time.sleep(draw.uniform(0, 0.05))
            process.send_signal(number)
            assert process.wait(100) in (-number, 128 + number), process.stderr.read()
        done = passes(tmp_path)
    assert interpolate(*COMMAND)["passes_reused"] == done >= 2
    assert_finished(tmp_path)


def test_two_arrays_whose_files_have_the_same_sizes_and_dates_share_no_pass(tmp_path):
    signatures = set()
    for value in (1.0, 2.0):
        place = tmp_path / f"{value}.zarr"
        zarr.create_array(place, data=np.full((4, 4), value), compressors=None)
        for path in place.rglob("*"):
            os.utime(path, (0, 0))  # As some archives and container images leave them.
        signatures.add(sources.signature(str(place), sources.opened_rows(str(place), None)))
    assert len(signatures) == 2
