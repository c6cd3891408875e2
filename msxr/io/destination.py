"""What every writer of files shares: a safe replacement of the old file, and progress."""

import os
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4


@contextmanager
def atomic_path(path: str | os.PathLike, *, overwrite: bool) -> Iterator[Path]:
    """Yield an unused name beside ``path``, and rename it to ``path`` if the block succeeds.

    The block makes a file there, or a folder if ``path`` ends in .zarr. After an error or an
    interrupt that is removed, and whatever was at ``path`` is untouched.
    """
    if "://" in os.fspath(path):
        raise ValueError(f"{path} is a URL. Save to a local path, and copy the file from there.")
    folder = Path(path).suffix.lower() == ".zarr"
    target = Path(path).expanduser().resolve()  # so that a link keeps pointing to the result
    _check_target(target, overwrite=overwrite, folder=folder)
    # Hidden and without the extension: what a killed process leaves does not pass for a result.
    temporary = target.with_name(f".{target.name[:40]}.{uuid4().hex[:12]}.partial")
    try:
        yield temporary
        _check_target(target, overwrite=overwrite, folder=folder)  # a long write gives others time
        _replace(temporary, target)
    finally:
        if temporary.is_dir():
            shutil.rmtree(temporary, ignore_errors=True)
        else:
            with suppress(OSError):
                temporary.unlink()


def _check_target(target: Path, *, overwrite: bool, folder: bool) -> None:
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(f"The folder {target.parent} is read-only. Choose another.")
    if not target.exists():
        return
    if not overwrite:
        raise FileExistsError(f"{target} exists. Choose another name, or ask to overwrite it.")
    if folder:
        is_store = any((target / name).is_file() for name in (".zgroup", "zarr.json"))
        if not (is_store or (target.is_dir() and not any(target.iterdir()))):
            raise FileExistsError(f"{target} exists and is not a Zarr store. Choose another name.")
    elif target.is_dir():
        raise IsADirectoryError(f"{target} is a folder. Give the name of a file.")
    elif not target.is_file():
        raise FileExistsError(f"{target} exists and is not an ordinary file. Choose another name.")
    if not os.access(target, os.W_OK):
        raise PermissionError(f"{target} is read-only. Choose another name.")


def _replace(temporary: Path, target: Path) -> None:
    if target.exists():
        with suppress(OSError):  # not every file system has modes
            shutil.copymode(target, temporary)
    if not target.is_dir():
        os.replace(temporary, target)
        return
    # A folder cannot be renamed over another, so the old one steps aside first.
    old = temporary.with_suffix(".old")
    try:
        target.rename(old)
        temporary.rename(target)
    except BaseException:
        if old.exists() and not target.exists():
            old.rename(target)
        raise
    shutil.rmtree(old, ignore_errors=True)


@contextmanager
def progress_line(path: str | os.PathLike, total: int, *, show: bool) -> Iterator[Callable]:
    """Yield a function that takes each amount done, and keeps a percentage on standard error."""
    done, shown = 0, None

    def advance(amount: int) -> None:
        nonlocal done, shown
        done += amount
        percent = 100 * done // total if total else 100
        if show and percent != shown:
            shown = percent
            print(f"\rSaving {Path(path).name}: {percent}%", end="", file=sys.stderr, flush=True)

    advance(0)
    try:
        yield advance
    finally:
        if show:
            print(file=sys.stderr)
