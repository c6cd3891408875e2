import io
import sys
import threading

import dask.array
import pytest
from dask.callbacks import Callback

from msxr import _progress
from msxr._progress import set_options, track


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.drawn = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        self.drawn.set()
        return super().write(text)


@pytest.fixture
def open_terminal(monkeypatch):
    """pytest sets standard error after the fixtures have run, so the test makes this call."""

    def call():
        monkeypatch.setattr(_progress, "QUIET_SECONDS", 0.0)
        monkeypatch.setattr(sys, "stderr", Terminal())
        return sys.stderr

    return call


def test_a_terminal_sees_the_outermost_loop_of_several_steps(open_terminal):
    terminal = open_terminal()
    with track("One step", total=1), track("Outer", total=4), track("Inner", total=9):
        assert terminal.drawn.wait(30)
    assert terminal.getvalue() == "\rOuter: 0%\rOuter: 100%\n"


def test_a_quick_call_shows_nothing(open_terminal, monkeypatch):
    terminal = open_terminal()
    monkeypatch.setattr(_progress, "QUIET_SECONDS", 600.0)
    with track("Quick", total=2) as advance:
        advance(2)
    assert terminal.getvalue() == ""


def test_a_log_file_sees_progress_only_if_asked(capsys, monkeypatch):
    monkeypatch.setattr(_progress, "QUIET_SECONDS", 0.0)
    with track("Unasked", total=2):
        threading.Event().wait(0.05)
    with track("Asked", total=2, show=True):
        pass
    assert capsys.readouterr().err == "\rAsked: 0%\rAsked: 100%\n"


def test_it_can_be_turned_off(open_terminal):
    terminal = open_terminal()
    with set_options(progress=False), track("Long", total=2, seconds=1e6):
        assert not terminal.drawn.wait(0.05)
    with track("Long", total=2, seconds=1e6, show=False):
        assert not terminal.drawn.wait(0.05)
    with track("On again", total=2):
        assert terminal.drawn.wait(30)
    with pytest.raises(ValueError, match="True, False or None"):
        set_options(progress="off")


def test_hours_are_announced_once_from_an_estimate_or_from_the_rate(capsys, monkeypatch):
    with track("Predicting", total=9, seconds=3 * 3600):
        assert "Predicting will take about 3 hours" in capsys.readouterr().err
    clock = [0.0]
    monkeypatch.setattr(_progress, "monotonic", lambda: clock[0])
    with track("Saving", total=1_001) as advance:
        for clock[0] in (18.0, 36.0):
            advance(1)
    assert capsys.readouterr().err == "msxr: Saving will take about 5 hours. Ctrl-C stops it.\n"


def test_computing_a_lazy_result_is_shown_and_other_dask_work_is_not(open_terminal, monkeypatch):
    terminal = open_terminal()
    monkeypatch.setattr(Callback, "active", set())
    _progress.watch_lazy_result(60)

    def slow(name, seconds):
        def wait(block):
            terminal.drawn.wait(seconds)
            return block

        return dask.array.ones(2, chunks=1).map_blocks(wait, name=name, meta=dask.array.ones(1))

    slow("other", 0.05).compute()
    assert terminal.getvalue() == ""
    slow("msxr-predict", 30).compute()
    assert terminal.getvalue().endswith("Computing: 100%\n")
