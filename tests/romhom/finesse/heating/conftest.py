import pytest

from tests.romhom.finesse.heating.arms import locked_arm


@pytest.fixture
def arm():
    return locked_arm().deepcopy()
