"""The examples that `help()` shows give the results that they print."""

import doctest
import pkgutil

import numpy as np
import pytest

import romhom

NAMES = "BeamParameter Interpolant MirrorMap mode_indices read_map"
NAMES += " analytic.bayer_helms library.select maps.roughness"
NAMES += " DirectQuadrature ReducedQuadrature cavity.Cavity finesse.enable substrate.Substrate"
EXTRAS = {"finesse.enable": "finesse", "substrate.Substrate": "skfem"}


@pytest.mark.parametrize("name", NAMES.split())
def test_the_example_runs(name, tmp_path, monkeypatch):
    if extra := EXTRAS.get(name):
        pytest.importorskip(extra)
    monkeypatch.chdir(tmp_path)
    text = pkgutil.resolve_name(f"romhom:{name}").__doc__
    example = doctest.DocTestParser().get_doctest(text, {"np": np, "romhom": romhom}, name, name, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > failed == 0
