"""Runs Finesse's own tests under `enable()`. `make finesse-suite` loads this into pytest."""

import pytest

import romhom.finesse

# The tests that fail, by the end of their names, each with the reason. One that passes is an error.
EXPECTED = {}


@pytest.fixture(autouse=True, scope="session")
def _through_romhom():
    with romhom.finesse.enabled():
        yield


def pytest_collection_modifyitems(items):
    for item in items:
        if reason := EXPECTED.get(item.nodeid.rpartition("/")[2]):
            item.add_marker(pytest.mark.xfail(reason=reason, strict=True))
