import pytest

from romhom._support import progress as module
from romhom._support.progress import progress


def work(**keywords):
    with progress("[bold]steps", 3, **keywords) as advance:
        for _ in range(3):
            advance()


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(module, "PATIENCE", 0.0)
    monkeypatch.setattr(module, "_LOG_SECONDS", 0.0)


@pytest.fixture
def terminal(monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")


def test_short_work_shows_nothing(terminal, capsys):
    work()
    assert capsys.readouterr() == ("", "")


def test_long_work_shows_a_bar_in_a_terminal(impatient, terminal, capsys):
    work()
    out, err = capsys.readouterr()
    assert not out
    assert "[bold]steps" in err
    assert "3/3" in err


def test_long_work_writes_lines_to_a_log(impatient, capsys):
    work()
    assert capsys.readouterr().err.splitlines()[1] == "[bold]steps: 2 of 3"


def test_it_can_be_switched_off(impatient, terminal, capsys):
    work(visible=False)
    assert capsys.readouterr() == ("", "")
