"""Fixtures that every test may use."""

from pathlib import Path

import pytest
from hypothesis import settings

import romhom
from tests.guard.plugin import pytest_configure, pytest_runtest_makereport  # noqa: F401

# The two forms of the kernels differ by rounding, and some tests compare bits.
romhom.use_kernels("compiled")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real maps and published interpolants, which are not ours to distribute."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real maps and published interpolants in ../shared/data are absent")
    return folder
