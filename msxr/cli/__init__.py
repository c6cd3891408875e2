"""The ``msxr`` command: check a table, fit a model, and predict from it."""

import io
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from .._messages import MsxrWarning
from . import commands
from .arguments import make_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status: 1 for bad input, 2 for bad usage."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a label must not fail a finished job
    try:
        arguments = make_parser().parse_args(argv)
        with warnings.catch_warnings(), _tidy_termination():
            warnings.simplefilter("default", MsxrWarning)
            warnings.showwarning = _show_warning
            getattr(commands, arguments.command)(arguments)
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        _say("error", "Interrupted.")
        return 128 + signal.SIGINT
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        named = (
            isinstance(error, OSError) and error.filename and f"{error.filename}: {error.strerror}."
        )
        _say("error", named or str(error) or type(error).__name__)
        return 1
    return 0


def _say(kind: str, message: object) -> None:
    lines = str(message).replace("histories=True", "--histories").splitlines()
    print(f"msxr: {kind}:", *map(str.strip, lines), file=sys.stderr)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    _say("warning", message)


@contextmanager
def _tidy_termination() -> Iterator[None]:
    """A batch system ends a job with SIGTERM. As an exception, it removes the partial file."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
