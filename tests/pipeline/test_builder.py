"""Whole builds on real workers: what they promise, and what they refuse."""

import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import threadpoolctl

import pipeline
from pipeline import BeamGrid, BuildSpec, Grid, Span
from pipeline.training.validation import worst_error
from romhom import BeamParameter, Interpolant, RomhomError, RomhomWarning
from romhom._support.blas import one_blas_thread
from tests.pipeline.building import CHUNKS, MATCHED, MISMATCHED, assert_same, etm_beams, outcome

BOTH = pytest.mark.parametrize("spec", [MATCHED, MISMATCHED], ids=["matched", "mismatched"])


def worst_row(interpolant, spec):
    rows = pipeline.training_space(spec).compute(scheduler="synchronous")
    return np.abs(rows - rows[:, interpolant.node_indices] @ interpolant.basis).max()


def worst_in_range(interpolant, count=300):
    """Return the worst error at evenly drawn beams, which is not how validation draws them."""
    random = np.random.default_rng(7)
    ranges = [each for each in (interpolant.beam, interpolant.beam_out) if each]
    return max(
        interpolant.error(
            *(BeamParameter(random.uniform(*r.w0), random.uniform(*r.z)) for r in ranges)
        )
        for _ in range(count)
    )


@BOTH
def test_the_file_holds_every_row_and_records_how(spec, client, tmp_path):
    built = pipeline.build(spec, tmp_path / "out.h5", client=client, progress=False)
    loaded = Interpolant.load(tmp_path / "out.h5")
    record = loaded.record
    assert_same(built, loaded)
    assert worst_row(loaded, spec) == pytest.approx(record.training_error, abs=1e-15)
    assert record.training_error == record.pass_errors[-1] <= spec.tolerance == loaded.tolerance
    assert 0 < record.validation_error <= 10 * spec.tolerance
    assert BuildSpec.from_toml(record.specification) == spec
    assert (record.training_rows, len(record.convergence)) == (spec.rows, loaded.size)
    assert {"validation", "pass 1"} < set(record.seconds)
    assert [path.name for path in tmp_path.iterdir()] == ["out.h5"]


@pytest.mark.parametrize("strategy", ["pooled", "svd", "algorithm-1"])
@pytest.mark.parametrize("beam_out", [None, etm_beams(2, 2)], ids=["matched", "mismatched"])
def test_two_by_two_training_beams_hold_across_the_range(beam_out, strategy, client, tmp_path):
    spec = replace(MATCHED, max_order=2, beam=etm_beams(2, 2), beam_out=beam_out)
    built = outcome(client, spec, tmp_path / "out.h5", False, strategy).interpolant
    assert worst_in_range(built) <= 10 * spec.tolerance


def test_two_by_two_beams_hold_at_the_size_of_the_etm_preset(client, tmp_path):
    spec = replace(BuildSpec.load("aligo-etm"), beam=etm_beams(2, 2))
    built = outcome(client, spec, tmp_path / "out.h5").interpolant
    assert built.size <= 36
    assert worst_in_range(built) <= 1e-12


def test_a_thirtyfold_range_of_spots_holds_from_its_two_ends(client, tmp_path):
    beams = BeamGrid(Span(0.03, 1, 2, "log"), Span(0, 0, 1))
    spec = BuildSpec(max_order=5, tolerance=1e-12, grid=Grid(1, 2400), beam=beams)
    built = outcome(client, spec, tmp_path / "out.h5").interpolant
    assert max(built.error(BeamParameter(w, 0)) for w in np.geomspace(0.03, 1, 400)) <= 1e-11


def test_algorithm_1_takes_the_worst_row_of_each_pass(client, tmp_path):
    spec = replace(MATCHED, tolerance=1e-4)
    built = outcome(client, spec, tmp_path / "out.h5", strategy="algorithm-1").interpolant
    errors = built.record.pass_errors
    assert len(errors) == built.size
    np.testing.assert_allclose(errors[:-1], built.record.convergence[1:], rtol=1e-9)
    assert worst_row(built, spec) <= 1e-4


def test_rows_that_fail_a_pass_join_the_pool(client, tmp_path, monkeypatch):
    monkeypatch.setattr("romhom.coverage.Coverage.draw", lambda *_: [])  # No random beams.
    built = outcome(client, MATCHED, tmp_path / "out.h5").interpolant
    assert built.record.pass_errors[0] > MATCHED.tolerance >= worst_row(built, MATCHED)
    assert len(built.record.pass_errors) <= 4


@BOTH
def test_no_store_gives_the_same_interpolant(spec, client, tmp_path):
    stored = outcome(client, spec, tmp_path / "out.h5")
    bare = outcome(client, spec, tmp_path / "out.h5", False)
    assert_same(stored.interpolant, bare.interpolant)
    assert bare.store_bytes == 0 < stored.store_bytes
    assert [path.name for path in tmp_path.iterdir()] == ["out.h5"]


def test_an_unguarded_script_with_one_worker_gives_the_same_nodes(client, tmp_path):
    MATCHED.save(tmp_path / "spec.toml")
    script = "import pipeline\nprint('ran')\npipeline.build('spec.toml', 'one.h5', workers=1)\n"
    (tmp_path / "script.py").write_text(script)
    command = [sys.executable, "script.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=180)
    assert (done.returncode, done.stdout) == (0, "ran\n"), done.stderr
    address = client.scheduler.address
    two = pipeline.build(MATCHED, tmp_path / "two.h5", client=address, progress=False)
    assert_same(Interpolant.load(tmp_path / "one.h5"), two)


@pytest.mark.parametrize("strategy", ["pooled", "svd", "algorithm-1"])
def test_the_rounding_floor_stops_the_build_with_a_warning(strategy, client, tmp_path):
    spec = replace(
        MATCHED, max_order=2, tolerance=1e-20, grid=Grid(0.16, 801), beam=etm_beams(4, 2)
    )
    with pytest.warns(RomhomWarning, match="rounding floor: it reached .*, not .* 1e-20"):
        built = outcome(client, spec, tmp_path / "out.h5", False, strategy).interpolant
    assert worst_row(built, spec) <= built.tolerance < 5e-14
    assert built.size < 40


def test_a_coarse_grid_is_refused_at_once_with_one_that_does(client, tmp_path):
    coarse = replace(MATCHED, grid=Grid(0.16, 61))
    with pytest.raises(RomhomError, match="too coarse") as refusal:
        outcome(None, coarse, tmp_path / "out.h5")
    assert not list(tmp_path.iterdir())
    samples = int(re.search(r"Give grid.samples = (\d+)", str(refusal.value))[1])
    fine = replace(MATCHED, grid=Grid(0.16, samples))
    assert worst_in_range(outcome(client, fine, tmp_path / "out.h5").interpolant) <= 1e-8


def test_validation_too_finds_a_coarse_grid(monkeypatch, tmp_path):
    monkeypatch.setattr("pipeline.builder.require_resolved", lambda spec: None)
    with pytest.raises(RomhomError, match="too coarse"):
        outcome(None, replace(MATCHED, grid=Grid(0.16, 61)), tmp_path / "out.h5", False)


def test_worst_error_finds_a_range_that_claims_too_much(client, tmp_path):
    built = outcome(client, MATCHED, tmp_path / "out.h5").interpolant
    assert worst_error(built, seed=1) == worst_error(built, seed=1)
    assert worst_error(built, seed=1).error <= 1e-8
    error, (beam, _, _) = worst_error(replace(built, beam=replace(built.beam, w0=(4.7e-3, 0.02))))
    assert error > 1e-6
    assert beam.spot_size < built.spot_range[0]


@pytest.mark.parametrize(
    ("out", "keywords", "message"),
    [
        ("absent/out.h5", {}, "No such file"),
        (".", {}, "not a regular file"),
        ("out.h5", {"strategy": "fast"}, "strategy is 'fast'"),
        ("out.h5", {"client": 8786}, "client is 8786"),
        ("out.h5", {"store": True}, "store is True"),
        ("out.h5", {"store": "nowhere://rows"}, "Cannot open nowhere://rows"),
        ("out.h5", {"workers": 0}, "workers is 0"),
    ],
)
def test_bad_arguments_are_refused_and_leave_nothing(out, keywords, message, tmp_path):
    with pytest.raises(RomhomError, match=message):
        pipeline.build(MATCHED, tmp_path / out, progress=False, **keywords)
    assert not list(tmp_path.iterdir())


def test_each_stage_is_reported_on_stderr(client, tmp_path, capsys):
    assert outcome(client, MATCHED, tmp_path / "out.h5").chunks_generated == CHUNKS
    assert capsys.readouterr() == ("", "")
    pipeline.build(MATCHED, tmp_path / "out.h5", client=client)
    printed = capsys.readouterr()
    assert printed.out == ""
    assert re.search(r"validation: .*nodes.*pass 1: .*error", printed.err, re.DOTALL)


def test_blas_has_one_thread_until_the_last_task_ends():
    def threads():
        pools = threadpoolctl.ThreadpoolController().select(user_api="blas")
        return min(pool["num_threads"] for pool in pools.info())

    with threadpoolctl.threadpool_limits(2):
        first, second = one_blas_thread(), one_blas_thread()
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert threads() == 1
        assert threads() == 2
