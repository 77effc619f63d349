"""What `report` tells, and the hint on builds."""

import subprocess
import sys

import numpy as np
import pytest
from finesse.knm import Map

import romhom
from romhom.finesse import reporting
from tests.romhom.finesse.models import coupled_cavity, parsed


def test_the_report_counts_since_the_last_enable():
    model = parsed("l L\npd power L.p1.o")
    romhom.finesse.run(model.deepcopy())
    with romhom.finesse.enabled():
        model.run("xaxis(L.P, lin, 1, 2, 4)")
        found = romhom.finesse.report()
        model.run()
    assert (found.runs, found.builds, found.points, found.checked) == (1, 1, 5, 0)
    assert str(found).startswith("romhom: 1 run, 5 points, 1 build.\n  1 build in ")


def test_the_report_names_what_was_left_to_finesse():
    model, x = coupled_cavity(), np.sinh(np.linspace(-1, 1, 99)) * 3e-3
    model.ETM.surface_map = Map(x, x)
    with romhom.finesse.enabled(), pytest.warns(romhom.RomhomWarning, match="itself"):
        model.run()
    assert "Left to Finesse: ETM, since the axes" in str(romhom.finesse.report())


def test_one_hint_when_builds_take_most_of_a_long_run():
    hint = reporting.Hint()
    for _ in range(19):
        hint.count_build("it rained", 1)
    with pytest.warns(romhom.RomhomWarning, match="20 times in 20 s, because it rained"):
        hint.count_build("it rained", 1)
    hint.count_build("it rained", 1)  # A second warning would be an error.


@pytest.mark.parametrize("share", [-0.1, 2, "all", float("nan")])
def test_check_is_a_share(share):
    with pytest.raises(romhom.RomhomError, match="a share from 0 to 1"):
        romhom.finesse.enable(check=share)


def test_the_launchers_check_outlasts_a_scripts_own_enable(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import finesse, romhom\nmodel = finesse.Model('l L\\npd power L.p1.o')\nmodel.run()\n"
        "romhom.finesse.enable()\nmodel.run()\nromhom.finesse.run(model)"
    )
    command = [sys.executable, "-m", "romhom.finesse", "--check", "--report", script]
    assert "Checked 3 points" in subprocess.run(command, capture_output=True, text=True).stderr
