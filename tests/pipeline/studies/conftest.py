import pytest

from tests.pipeline.studies.studying import Log


@pytest.fixture
def log(tmp_path):
    return Log(tmp_path / "log")
