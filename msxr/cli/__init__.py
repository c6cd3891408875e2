"""The ``msxr`` command: check a table, fit a model, and predict from it."""

import io
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from .._messages import MsxrWarning
from . import commands
from .arguments import make_parser
from .errors import CommandError
from .remedies import Vocabulary

# A batch system ends a job with SIGTERM, and a closed terminal with SIGHUP, which Windows lacks.
_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status: 1 for bad input, 2 for bad usage."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A label must not fail a finished job.
    vocabulary = Vocabulary()

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        _say("warning", vocabulary.translate(str(message)))

    try:
        arguments = make_parser().parse_args(argv)
        with warnings.catch_warnings(), _tidy_termination():
            warnings.simplefilter("default", MsxrWarning)
            warnings.showwarning = show_warning
            getattr(commands, arguments.command)(arguments, vocabulary)
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        _say("error", "Interrupted.")
        return 128 + signal.SIGINT
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        _say("error", _described(error, vocabulary))
        return 1
    return 0


def _described(error: Exception, vocabulary: Vocabulary) -> str:
    if isinstance(error, CommandError):
        return str(error)
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    return vocabulary.translate(str(error)) or type(error).__name__


def _say(kind: str, message: str) -> None:
    """Print a message on one line, so that a script can find it."""
    print(f"msxr: {kind}:", *map(str.strip, message.splitlines()), file=sys.stderr)


@contextmanager
def _tidy_termination() -> Iterator[None]:
    """Turn a signal to stop into an exception, which removes any partial file on its way out."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    # A signal that is ignored, as under nohup, stays ignored.
    handled = [number for number in _STOP_SIGNALS if signal.getsignal(number) != signal.SIG_IGN]

    def stop(received: int, _: object) -> NoReturn:
        for number in handled:  # A second signal must not interrupt the tidying.
            signal.signal(number, signal.SIG_IGN)
        sys.exit(128 + received)

    previous = {number: signal.signal(number, stop) for number in handled}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
