"""What to say when a file does not give one table."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from .._messages import import_extra, listed


def import_reader(module: str, path: Path) -> ModuleType:
    return import_extra(module, extra="readers", purpose=f"Reading {path.name}")


@contextmanager
def reporting_damage(path: Path, kind: str) -> Iterator[None]:
    """Each library has its own family of errors. Turn them all into one that names the file."""
    try:
        yield
    except (MemoryError, PermissionError, FileNotFoundError, ImportError):
        raise
    except Exception as error:
        raise ValueError(
            f"{path.name} cannot be read as {kind}. It may be damaged, or of another kind: "
            f"{str(error) or type(error).__name__}"
        ) from error


def choose_table(widths: Mapping[str, int], name: str | None, file: str) -> str:
    """The sheet or data frame to read, given the number of columns in each."""
    tables = [table for table, width in widths.items() if width]
    if not tables:
        raise ValueError(f"{file} holds no table.")
    if name is not None:
        if name not in tables:
            raise ValueError(f"{file} has no table {name!r}, only {listed(tables)}.")
        return name
    # A sheet with a single column of notes does not compete with the data.
    candidates = [table for table in tables if widths[table] > 1] or tables
    if len(candidates) > 1:
        raise ValueError(
            f"{file} holds the tables {listed(candidates)}. "
            f"Choose one with read_table(path, name={candidates[0]!r})."
        )
    return candidates[0]
