"""Runs Finesse's own tests under `enable()`. `make finesse-suite` loads this into pytest."""

import pytest

import romhom.finesse

# The tests that expect a fault of Finesse's own, each with the reason. One that passes is an error.
EXPECTED = {
    "test_optimise_squeezing_modematch": (
        "It expects the minimum of a stale noise: Finesse's optimiser ends on 3.3e-9, where a new "
        "model gives 6.8e-10. Ours ends on 6.1e-10, the shot noise of beams that do not match."
    ),
    "test_modulator_quantum_noise_sweep_laser_freq": (
        "At 5 of its 101 frequencies a single stock run is wrong, and we give that and warn: "
        "see the modulator in docs/differences.md. Finesse's own sweep keeps its first couplings."
    ),
    "test_nonchangeable_symbolics": (
        "It expects the sweep of an angle of incidence to be refused. We build at each point."
    ),
}
_LABELS = "It passes a label to `draw`, which recent versions of Hypothesis refuse."
# These fail without romhom too, depending on the machine and on what is installed.
UNRELIABLE = {
    "test_array_fuzzing": "It gives the parser a deadline, which a busy machine misses.",
    "test_round_trip_power_fuzzing": _LABELS,
    "test_rtl_fuzzing": _LABELS,
    "test_script_line_fuzzing": _LABELS,
}


@pytest.fixture(autouse=True, scope="session")
def _through_romhom():
    with romhom.finesse.enabled():
        yield


def pytest_collection_modifyitems(items):
    for item in items:
        if reason := (EXPECTED | UNRELIABLE).get(name := item.originalname):
            item.add_marker(pytest.mark.xfail(reason=reason, strict=name in EXPECTED))
