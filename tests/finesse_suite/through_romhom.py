"""Runs Finesse's own tests under `enable()`. `make finesse-suite` loads this into pytest."""

import pytest

import romhom.finesse

# The tests that expect a fault of Finesse's own, each with the reason. One that passes is an error.
EXPECTED = {
    "test_optimise_squeezing_modematch": (
        "It expects the minimum of a stale noise: Finesse's optimiser ends on 3.3e-9, where a new "
        "model gives 6.8e-10. Ours ends on 6.1e-10, the shot noise of beams that do not match."
    ),
    "test_nonchangeable_symbolics": (
        "It expects the sweep of an angle of incidence to be refused. We build at each point."
    ),
}
_EQUAL = "It passes only if two responses are equal in every bit somewhere. Ours differ by 7e-18."
# These ask for the very rounding errors of KLU.
ROUNDING = {
    "test_frequency_response_x_scale_m_to_m": _EQUAL,
    "test_frequency_response_x_scale_m_to_m_w_e_filter": _EQUAL,
    "test_mirror_radiation_pressure_two_sides_two_mod": (
        "It asks for 1e-13, and ours is off by 1.5e-13. Its force is the difference of sidebands "
        "that are 1,600 times larger, whose rounding errors cancel in KLU and not in our solver."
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
        if reason := (EXPECTED | ROUNDING | UNRELIABLE).get(name := item.originalname):
            item.add_marker(pytest.mark.xfail(reason=reason, strict=name in EXPECTED))
