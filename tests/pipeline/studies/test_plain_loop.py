"""A study gives what a plain loop would: the script's modules, its switches, masks and labels."""

import importlib
import sys
import textwrap
import threading
import time

import numpy as np
import pint
import pytest
import xarray
from astropy import units
from astropy.utils.masked import Masked
from distributed import LocalCluster

import romhom
from pipeline.studies.modules import code_on_disk, own_modules
from romhom import RomhomWarning
from tests.pipeline.building import LOOPBACK
from tests.pipeline.studies.studying import study

MODULES = {
    "own_settings.py": "POWER = 1.0\nclass Laser:\n    power = 1.0",
    "own_late.py": "from own_settings import POWER",
    "own_kit/parts.py": "GAIN = 1.0",
    "own_noise.py": "import numpy\nrng = numpy.random.default_rng(0)",
    "own_lookups.py": """
        import functools, importlib, sys

        POWER = 1.0

        def by_globals(word):
            return {"y": globals()["POWER"]}

        def by_eval(word):
            return {"y": eval("POWER")}

        def by_module(word):
            return {"y": sys.modules[__name__].POWER}

        def by_import(word):
            return {"y": importlib.import_module("own_" + word).POWER}

        class Laser:
            @functools.cached_property
            def power(self):
                return POWER

        @functools.singledispatch
        def by_type(thing): ...

        by_type.register(str, lambda word: Laser().power)

        def by_tools(word):
            return {"y": by_type(word)}
    """,
    "own_helpers.py": """
        import dataclasses, enum, functools
        import own_settings

        Kind = enum.Enum("Kind", "ITM ETM")

        @dataclasses.dataclass(frozen=True)
        class Mirror:
            kind: Kind = Kind.ETM

            def power(self):
                return own_settings.POWER * (self.kind is Kind.ETM)

        @functools.cache
        def cached():
            return own_settings.POWER

        def remember(value):
            global LAST
            LAST = value

        def evaluate(k):
            import own_late, own_settings as again
            from own_kit import parts

            laser = own_settings.Laser().power
            late = own_late.POWER, again.POWER, parts.GAIN
            return {"y": [Mirror().power(), cached(), laser, *late]}
    """,
}


@pytest.fixture
def own(tmp_path, monkeypatch):
    """Write some modules of the user's own, and return the function that imports them."""
    (tmp_path / "own_kit").mkdir()
    for name, text in MODULES.items():
        (tmp_path / name).write_text(textwrap.dedent(text))
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module
    for name in [name for name in sys.modules if name.startswith("own_")]:
        del sys.modules[name]


@pytest.fixture
def threads():
    options = {"n_workers": 1, "threads_per_worker": 3, "processes": False}
    with LocalCluster(**options, **LOOPBACK) as cluster:
        yield cluster


@pytest.mark.parametrize("workers", ["client", "threads"])
def test_own_modules_arrive_as_the_script_left_them_each_time(workers, own, request, tmp_path):
    client = request.getfixturevalue(workers)
    if workers == "client":
        client.run(lambda path: sys.path.append(path), str(tmp_path))
    helpers, settings, parts = map(own, ("own_helpers", "own_settings", "own_kit.parts"))
    for power in (125.0, 3.0):
        settings.POWER = settings.Laser.power = parts.GAIN = power
        found = study(helpers.evaluate, {"k": range(4)}, client=client)
        assert found.y.values.tolist() == [[power] * 6] * 4
    settings.POWER = 7.0
    assert helpers.Mirror().power() == 7
    assert sys.modules["own_settings"] is settings


def test_a_module_and_its_functions_share_their_variables_and_threads_do_not(own, threads):
    helpers, options = own("own_helpers"), {}

    def evaluate(k):
        helpers.remember(k)
        helpers.own_settings.Laser.power = options["k"] = k
        time.sleep(0.003)
        kept = helpers.LAST, helpers.own_settings.Laser.power, options["k"]
        return {"kept": kept, "thread": threading.get_ident() % 2**53}

    found = study(evaluate, {"k": range(90)}, client=threads)
    assert (found.kept == found.k).all()
    assert len(set(found.thread.values)) > 1


def test_threads_that_seed_the_global_generator_take_turns(threads):
    def evaluate(k):
        np.random.seed(k)  # noqa: NPY002
        time.sleep(0.003)
        return {"y": np.random.normal()}  # noqa: NPY002

    found = study(evaluate, {"k": range(40)}, client=threads)
    assert found.y.values.tolist() == [evaluate(k)["y"] for k in range(40)]


def test_a_module_that_cannot_be_copied_is_imported_with_a_warning(own, threads):
    settings = own("own_settings")
    settings.LOCK = threading.Lock()
    with pytest.warns(RomhomWarning, match="cannot be copied.*lock.*changed in them is lost"):
        assert study(lambda k: {"y": settings.POWER}, {"k": [0]}, client=threads).y == 1


def test_the_plug_in_reaches_the_workers_with_its_settings_and_leaves_again(client):
    def evaluate(k):
        from romhom.finesse.running import enabled_with

        return {"klu": (enabled_with() or {}).get("solver") == "klu"}

    with romhom.finesse.enabled(solver="klu"):
        assert study(evaluate, {"k": range(8)}, client=client).klu.all()
    assert not study(evaluate, {"k": range(8)}, client=client).klu.any()


def test_an_action_that_fails_does_not_become_the_models_own(threads):
    def setup():
        import finesse

        script = "l laser P=2\npd P laser.p1.o\nlock hold P laser.phase 1 1e-9"  # It cannot lock.
        return {"model": finesse.Model(script)}

    def evaluate(context, k):
        return {"P": context["model"].run(None if k else "run_locks(max_iterations=2)")["P"]}

    with pytest.warns(RomhomWarning, match="1 of 5 points failed"):
        found = study(evaluate, {"k": range(5)}, setup=setup, client=threads)
    np.testing.assert_allclose(found.P[1:], 2)


def test_masks_are_kept_at_any_depth(threads):
    masked = np.ma.array([1.0, -999.0], mask=[False, True])
    given = {
        "nested": ([masked], [[1, np.ma.masked]]),
        "astropy": [[Masked(masked.data, masked.mask)]] * 2,
    }
    found = study(lambda k: given, {"k": [0]}, client=threads)
    for name in given:
        np.testing.assert_array_equal(found[name][0], [[[1, np.nan]]] * 2)


@pytest.mark.parametrize(
    "value",
    [
        lambda: [[1.0], [2 * units.percent]],
        lambda: [(pint.Quantity([1.0], "mm"),)],
        lambda: xarray.DataArray(pint.Quantity([1.0], "mm")),
        lambda: [xarray.DataArray([1.0], attrs={"units": "mm"})],
    ],
)
def test_a_unit_that_would_be_lost_is_refused_at_any_depth(value, threads):
    with pytest.raises(romhom.RomhomError, match="has a unit"):
        study(lambda k: {"y": value()}, {"k": [0]}, client=threads)


def test_a_unit_that_xarray_notes_is_kept_and_must_not_change(threads):
    def evaluate(k):
        return {"y": xarray.DataArray([k], attrs={"units": "W" if k < 3 else "mW"})}

    axis = xarray.DataArray([0, 1, 2, 3], attrs={"units": "m"})
    with pytest.warns(RomhomWarning, match="1 of 4 .*k=3"):
        found = study(evaluate, {"k": axis}, client=threads)
    assert (found.y.dims, found.y.units, found.k.units) == (("k", "y_0"), "W", "m")


def test_labels_are_kept_and_a_point_with_other_ones_fails(threads):
    def evaluate(k):
        on = {"port": ["AS", "REFL"], "f": [10.0, 20.0 + (k == 0)], "k": k, "order": 4}
        about = {"long_name": "noise", "point": k}
        return {"y": xarray.DataArray(k * np.eye(2), on, ("port", "f"), attrs=about)}

    with pytest.warns(RomhomWarning, match="1 of 5 .*k=0"):
        found = study(evaluate, {"k": range(5)}, labelled=True, client=threads)
    np.testing.assert_array_equal(found.y.sel(port="REFL", f=20), [np.nan, 1, 2, 3, 4])
    assert (found.y.attrs, found.order) == ({"long_name": "noise"}, 4)


def test_a_point_without_a_unit_does_not_let_the_others_mix_theirs(threads):
    def evaluate(k):
        return {"y": xarray.DataArray(1.0, attrs={"units": "m" if k < 5 else "mm"}) if k else 0.0}

    with pytest.warns(RomhomWarning, match="1 of 6 .*k=5.*'mm'"):
        assert study(evaluate, {"k": range(6)}, client=threads).y.units == "m"


def test_an_attribute_that_xarray_would_obey_in_the_store_is_refused(threads):
    value = xarray.DataArray(1.5, attrs={"dtype": "bool"})
    with pytest.raises(romhom.RomhomError, match="attribute 'dtype'"):
        study(lambda k: {"y": value}, {"k": [0]}, labelled=True, client=threads)


@pytest.mark.parametrize("name", ["by_globals", "by_eval", "by_module", "by_import", "by_tools"])
def test_own_modules_arrive_however_their_code_finds_its_variables(
    name, own, client, tmp_path, monkeypatch
):
    def without_the_tests():
        return {key: each for key, each in own_modules().items() if key.startswith("own_")}

    monkeypatch.setattr("pipeline.studies.functions.own_modules", without_the_tests)
    client.run(lambda path: sys.path.append(path), str(tmp_path))
    lookups, settings = own("own_lookups"), own("own_settings")
    for power in (125.0, 3.0):
        lookups.POWER = settings.POWER = power
        found = study(getattr(lookups, name), {"word": ["late"]}, client=client)
        assert found.y.item() == power


def test_a_function_of_the_script_that_calls_globals_draws_a_warning(threads):
    evaluate = eval("lambda k: {'y': globals().get('POWER', 1)}", {"POWER": 125})
    with pytest.warns(RomhomWarning, match="calls globals"):
        study(evaluate, {"k": [0]}, client=threads)


def test_a_generator_of_a_module_that_a_point_imports_draws_a_warning(own, threads, monkeypatch):
    monkeypatch.setattr("pipeline.studies.functions.own_modules", dict)  # The script imports none.

    def evaluate(k):
        import own_noise

        return {"y": own_noise.rng.random()}

    with pytest.warns(RomhomWarning, match="random generator.*own_noise"):
        study(evaluate, {"k": [0]}, client=threads)


def test_a_package_with_compiled_parts_is_a_library_even_before_it_is_imported(own, tmp_path):
    (tmp_path / "own_kit" / "__init__.py").touch()
    (tmp_path / "own_kit" / "fast.so").touch()
    assert code_on_disk("own_kit.parts") is None
    assert code_on_disk("own_late") is not None
