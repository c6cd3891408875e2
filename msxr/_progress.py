"""A line on standard error that says how far a long call has come.

A long loop reports like this, and need not ask whether anything will be shown::

    with track("Bootstrap", total=draws) as advance:
        for draw in range(draws):
            ...
            advance(1)
"""

import multiprocessing
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache
from time import monotonic
from typing import Any

Advance = Callable[[float], None]

QUIET_SECONDS = 2.0  # A call that ends sooner shows nothing.
LONG_SECONDS = 3600.0  # A call that will take longer says so.
_RATE_SECONDS = 10.0  # Before this, compiling and starting up distort the rate too much.
_REDRAW_SECONDS = 0.25

_options: dict[str, bool | None] = {"progress": None}


class set_options:
    """Set msxr's options for the session, or within a ``with`` block.

    Parameters
    ----------
    progress : bool or None
        By default (None), a call that lasts more than two seconds shows its progress on standard
        error if that is a terminal or a notebook, and one that will take over an hour says so
        wherever it runs. False turns both off. True shows progress in a log file too. A call's
        own ``progress=`` comes before this option.

    Examples
    --------
    >>> with msxr.set_options(progress=False):
    ...     fit = msxr.aalen_johansen(msxr.datasets.mgus2())
    """

    def __init__(self, *, progress: bool | None) -> None:
        if progress not in (True, False, None):
            raise ValueError(f"progress={progress!r} must be True, False or None.")
        self._previous = dict(_options)
        _options["progress"] = None if progress is None else bool(progress)

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_error: object) -> None:
        _options.update(self._previous)


class Abandoned(BaseException):
    """Ends a loop on another thread, after the call that wanted its result has failed."""


class _Line:
    """The progress of one call. Any thread may advance it."""

    def __init__(self, label: str, total: float | None, *, may_announce: bool) -> None:
        self.label = label
        self.total = total
        self.done = 0.0
        self.failed = False
        self._may_announce = may_announce
        self._started = monotonic()
        # When the first piece was done, and its size. The rate counts from there, since compiling
        # and setting up come before it.
        self._first: tuple[float, float] | None = None
        self._lock = threading.RLock()
        self._text = ""

    def advance(self, amount: float) -> None:
        self.check_wanted(amount)
        with self._lock:
            self.done += amount
            self._first = self._first or (monotonic(), self.done)
            if self._may_announce and monotonic() - self._first[0] > _RATE_SECONDS:
                self.announce(self._seconds_left())

    def check_wanted(self, _amount: float) -> None:
        if self.failed:
            raise Abandoned

    def announce(self, seconds: float | None) -> None:
        """Say, at most once, that the call will be very long."""
        if self._may_announce and seconds is not None and seconds > LONG_SECONDS:
            self._may_announce = False
            notice = f"msxr: {self.label} will take about {_duration(seconds)}. Ctrl-C stops it."
            _write(f"\n{notice}\n" if self._text else f"{notice}\n")

    def draw(self) -> None:
        with self._lock:
            if not self.total:
                self._show(f"{_duration(monotonic() - self._started)} so far")
                return
            percent = f"{min(100 * self.done // self.total, 100):.0f}%"
            left = self._seconds_left()
            self._show(f"{percent}, about {_duration(left)} left" if left else percent)

    def finish(self) -> None:
        """End the line, if one was begun."""
        if self._text:
            if not self.failed:
                self._show("100%" if self.total else "done")
            _write("\n")

    def _seconds_left(self) -> float | None:
        if not self.total or self._first is None or monotonic() - self._started < QUIET_SECONDS:
            return None
        since, done_then = self._first
        if self.done == done_then:
            return None
        return (monotonic() - since) * max(self.total - self.done, 0) / (self.done - done_then)

    def _show(self, state: str) -> None:
        text = f"{self.label}: {state}"
        if text != self._text:
            blank = "\r" + " " * len(self._text) if len(text) < len(self._text) else ""
            self._text = text
            _write(f"{blank}\r{text}")


_current_line: ContextVar[_Line | None] = ContextVar("msxr_progress", default=None)


@contextmanager
def track(
    label: str,
    *,
    total: float | None = None,
    seconds: float | None = None,
    show: bool | None = None,
) -> Iterator[Advance]:
    """Yield a function that takes each amount of work done, out of ``total``.

    Without a total, the line gives the time so far. ``seconds`` is an estimate of the time on the
    clock, by which a very long call is announced before it starts. ``show`` is the user's
    ``progress=``. Of nested loops only the outermost is shown, unless its total is 1. When that
    one fails or is interrupted, the others end at their next advance, on whichever thread.
    """
    outer = _current_line.get()
    if outer is not None:
        yield outer.check_wanted
        return
    wanted = _options["progress"] if show is None else bool(show)
    line = _Line(label, total, may_announce=wanted is not False)
    line.announce(seconds)
    if show:
        line.draw()
    visible = _is_watched() if wanted is None else wanted
    token = _current_line.set(line) if total != 1 else None
    try:
        with _redrawing(line) if visible and (token or show) else nullcontext():
            yield line.advance
    except BaseException:
        line.failed = True
        raise
    finally:
        if token:
            _current_line.reset(token)
        line.finish()


@contextmanager
def _redrawing(line: _Line) -> Iterator[None]:
    """A thread draws the line, so that it appears on time however long one step takes."""
    ended = threading.Event()

    def redraw() -> None:
        pause = QUIET_SECONDS
        while not ended.wait(pause):
            line.draw()
            pause = _REDRAW_SECONDS

    thread = threading.Thread(target=redraw, name="msxr-progress", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


def _is_watched() -> bool:
    """Whether a person sees standard error. Workers keep quiet, since they would share one line."""
    is_worker = multiprocessing.parent_process() is not None
    if is_worker or threading.current_thread() is not threading.main_thread():
        return False
    if type(sys.stderr).__module__.startswith("ipykernel"):
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # Standard error is missing or closed.
        return False


def _write(text: str) -> None:
    # A closed terminal is no reason to lose hours of work.
    with suppress(AttributeError, OSError, ValueError):
        sys.stderr.write(text)
        sys.stderr.flush()


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3_600), ("min", 60)):
        if seconds >= 1.5 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"


def watch_lazy_result(seconds: float) -> None:
    """Report on later computations of a lazy result, all of which takes about ``seconds``.

    Dask's local schedulers have only a global hook. It is set when there may first be something
    to report, and passes over every graph in which no key has "msxr-" in its name.
    """
    wanted = _options["progress"]
    if wanted is False or seconds < QUIET_SECONDS / 10:
        return
    if wanted or seconds > LONG_SECONDS or _is_watched():
        _dask_hook().register()


@cache
def _dask_hook() -> Any:
    from dask.callbacks import Callback

    # Each running computation is known by the identity of the scheduler's state.
    running: dict[int, tuple[Any, Advance]] = {}

    def start(graph: Any, state: dict) -> None:
        names = (key[0] if isinstance(key, tuple) else key for key in graph)
        if any("msxr-" in str(name) for name in names):
            tracker = track("Computing", total=len(state["ready"]) + len(state["waiting"]))
            running[id(state)] = tracker, tracker.__enter__()

    def count(_key: Any, _value: Any, _graph: Any, state: dict, _worker: Any) -> None:
        if id(state) in running:
            _, advance = running[id(state)]
            advance(1)

    def finish(_graph: Any, state: dict, failed: bool) -> None:
        if id(state) in running:
            tracker, _ = running.pop(id(state))
            error = (Abandoned, Abandoned(), None) if failed else (None, None, None)
            tracker.__exit__(*error)

    return Callback(start_state=start, posttask=count, finish=finish)
