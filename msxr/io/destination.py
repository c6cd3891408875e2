"""Writing a file under a temporary name, so that a failure leaves the old one and nothing else."""

import atexit
import os
import shutil
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

# The pauses, in seconds, between tries to replace a file that another program has open.
_PAUSES = (0.05, 0.15, 0.3)

# Each file being written, with the process that writes it. A forked child must leave it alone.
_unfinished: dict[Path, int] = {}


@contextmanager
def atomic_path(path: str | os.PathLike, *, overwrite: bool) -> Iterator[Path]:
    """Yield an unused name beside ``path``, and rename it to ``path`` if the block succeeds.

    The block makes a file there, or a folder if ``path`` ends in .zarr. After an error, an
    interrupt or SIGTERM that is removed, and whatever was at ``path`` is untouched.
    """
    if "://" in os.fspath(path):
        raise ValueError(f"{path} is a URL. Save to a local path, and copy the file from there.")
    is_folder = Path(path).suffix.lower() == ".zarr"
    target = Path(path).expanduser().resolve()  # A link must go on pointing to the result.
    _check_target(target, overwrite=overwrite, is_folder=is_folder)
    temporary = _hidden_name(target)
    with _tidy_termination():
        _unfinished[temporary] = os.getpid()
        try:
            yield temporary
            # A long write gives others the time to take the name.
            _check_target(target, overwrite=overwrite, is_folder=is_folder)
            _replace_or_keep(temporary, target)
        finally:
            if temporary in _unfinished:
                _remove(temporary)
                del _unfinished[temporary]


def _hidden_name(target: Path) -> Path:
    """What a killed process leaves must not pass for a result. ASCII suits netCDF on Windows."""
    stem = target.name.encode("ascii", "ignore").decode().lstrip(".")[:40]
    return target.with_name(f".{stem}.{uuid4().hex[:12]}.partial")


def _check_target(target: Path, *, overwrite: bool, is_folder: bool) -> None:
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(f"The folder {target.parent} is read-only. Choose another.")
    if not target.exists():
        return
    if not overwrite:
        raise FileExistsError(f"{target} exists. Choose another name, or ask to overwrite it.")
    if is_folder:
        is_store = any((target / name).is_file() for name in (".zgroup", "zarr.json"))
        is_empty = target.is_dir() and not any(target.iterdir())
        if not (is_store or is_empty):
            raise FileExistsError(f"{target} exists and is not a Zarr store. Choose another name.")
    elif target.is_dir():
        raise IsADirectoryError(f"{target} is a folder. Give the name of a file.")
    elif not target.is_file():
        raise FileExistsError(f"{target} exists and is not an ordinary file. Choose another name.")
    if not os.access(target, os.W_OK):
        raise PermissionError(f"{target} is read-only. Choose another name.")


def _replace_or_keep(temporary: Path, target: Path) -> None:
    """Windows will not replace an open file. The finished one then stays, under another name."""
    if target.exists():
        with suppress(OSError):  # Not every file system has modes.
            shutil.copymode(target, temporary)
    for pause in _PAUSES:  # A virus scanner soon lets go.
        with suppress(PermissionError):
            return _replace(temporary, target)
        time.sleep(pause)
    try:
        _replace(temporary, target)
    except PermissionError as error:
        del _unfinished[temporary]
        kept = temporary
        with suppress(OSError):
            kept = temporary.rename(target.with_stem(f"{target.stem}.new-{uuid4().hex[:6]}"))
        raise PermissionError(
            f"{target} could not be replaced, probably because it is open. The new file is "
            f"complete, as {kept}. Close the old one, in Python with ds.close(), "
            "and rename the new."
        ) from error


def _replace(temporary: Path, target: Path) -> None:
    if not target.is_dir():
        os.replace(temporary, target)
        return
    # A folder cannot be renamed over another, so the old one steps aside first.
    old = temporary.with_suffix(".old")
    try:
        target.rename(old)
        temporary.rename(target)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        _remove(old)


def _remove(path: Path) -> None:
    if not path.is_dir():
        with suppress(OSError):
            path.unlink()
        return
    # Workers may still be adding chunks. Once the folder has moved, they can begin no more.
    with suppress(OSError):
        path = path.rename(path.with_suffix(".removed"))
    for _ in range(3):
        shutil.rmtree(path, ignore_errors=True)


@atexit.register
def _remove_unfinished() -> None:
    for path, process in list(_unfinished.items()):
        if process == os.getpid():
            _remove(path)


@contextmanager
def _tidy_termination() -> Iterator[None]:
    """Remove unfinished files before a signal ends the process, as a batch system's SIGTERM does.

    A signal that the program handles or ignores is left to it. Python lets only the main thread
    set a handler.
    """
    numbers = []
    if threading.current_thread() is threading.main_thread():
        ending = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
        numbers = [number for number in ending if signal.getsignal(number) == signal.SIG_DFL]
    try:
        for number in numbers:
            signal.signal(number, _terminate)
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def _terminate(number: int, _frame: object) -> None:
    _remove_unfinished()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    raise SystemExit(128 + number)  # The first process of a container survives the signal.
