"""The profiles of ``msxr predict``, from --grid or --profiles."""

import re
import unicodedata
from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import msxr

from .._messages import listed
from . import library, options, values
from .errors import CommandError

# Each covariate of a model with its levels, or with None if it is a number.
CovariateLevels = Mapping[str, Sequence[Any] | None]
# These files hold a Dataset of covariates, whose dimensions become the result's.
_MAPS = (".nc", ".nc4", ".zarr")


def profiles_of(arguments: Namespace, covariates: CovariateLevels) -> Any:
    if arguments.profiles is not None and Path(arguments.profiles).suffix.lower() in _MAPS:
        if arguments.read:
            raise CommandError("--read is for a table, not for netCDF or Zarr. Leave it out.")
        return msxr.open_result(arguments.profiles)
    if arguments.profiles is not None:
        # Given just the path, the library reads a large table a batch at a time.
        return _read_whole(arguments, covariates) if arguments.read else arguments.profiles
    if arguments.read:
        raise CommandError("--read says how to read the file of --profiles. Leave it out.")
    axes: dict[str, Any] = {}
    for name, words in values.pairs("--grid", arguments.grid).items():
        if name not in covariates:
            uses = (
                f"It uses {listed(covariates, most=30)}" if covariates else "It needs no profiles"
            )
            raise CommandError(f"--grid names {name!r}, which the model does not use. {uses}.")
        axes[name] = [value for word in words for value in _axis(name, word, covariates[name])]
    return msxr.grid(**axes) if axes else None


def _read_whole(arguments: Namespace, covariates: CovariateLevels) -> Any:
    known = library.file_parameters()
    reading = options.keywords(known, "--read", arguments.read, owner="--profiles", flags={})
    factors = {name: levels for name, levels in covariates.items() if levels}
    id_column = values.pairs("--option", arguments.option).get("id", ["id"])[0]
    table = msxr.read_table(arguments.profiles, **library.keeping_as_written(reading, id_column))
    for name in factors.keys() & set(table.columns):
        cells = table[name].astype(object)
        levels = {cell: _level(cell, factors[name]) for cell in cells.dropna().unique()}
        table[name] = cells.map(levels)
    return table


def _axis(name: str, word: str, levels: Sequence[Any] | None) -> Any:
    if levels is not None and word in levels:  # A level may hold a comma.
        return [word]
    parts = word.split(",")
    # A column of true and false is a number to the model.
    if levels is None and all(part.lower() in ("true", "false") for part in parts):
        return [part.lower() == "true" for part in parts]
    if levels is None or not any(isinstance(level, str | bool) for level in levels):
        return values.numbers(f"--grid {name}", [word])
    return [_level(part, levels) for part in parts]


def _level(value: Any, levels: Sequence[Any]) -> Any:
    """The model's level that a word or a cell stands for. Only the model knows if 1 is "1"."""
    if value in levels:
        return value
    for level in levels:
        if isinstance(level, bool):
            if str(value).lower() == str(level).lower():
                return level
        elif _spelling(value) == _spelling(level):
            return level
    return value  # The library refuses it, and names the levels.


def _spelling(value: Any) -> str:
    """1, 1.0 and " 1" are all spelled "1"."""
    text = unicodedata.normalize("NFC", str(value).strip())
    return re.sub(r"^([+-]?\d+)\.0+$", r"\1", text)
