"""Write any model's plain data to a netCDF file, and read it again."""

import json
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._types import FilePath
from ...estimators.rates.model import ModelWithRates
from ..destination import atomic_path
from . import (
    container,
    curves,
    fine_gray,
    given_rates,
    migration,
    multi_state,
    panel,
    smooth,
    waiting,
)
from .contents import Reader, Writer, check_layout, require

# A file names its kind, never a class. Each kind's module has its LAYOUT, `write` and `read`.
KINDS: dict[str, ModuleType] = {
    "multi_state": multi_state,
    "aalen_johansen": multi_state,
    "cox": multi_state,
    "additive": multi_state,
    "parametric": smooth,
    "panel": panel,
    "rates": given_rates,
    "fine_gray": fine_gray,
    "kaplan_meier": curves,
    "nelson_aalen": curves,
    "waiting_time": waiting,
}
_FAULTS = (ValueError, TypeError, LookupError, ArithmeticError, RecursionError, MemoryError)


def save(
    kind: str, model: Any, path: FilePath, *, histories: bool = False, overwrite: bool = True
) -> None:
    if Path(path).suffix.lower() in (".zarr", ".csv"):
        raise ValueError(f"A model file is netCDF. Name it {Path(path).with_suffix('.nc').name}.")
    with atomic_path(path, overwrite=overwrite) as temporary:
        out = Writer()
        content: dict[str, Any] = {"kind": kind}
        if isinstance(model, ModelWithRates):
            content["given"], model = given_rates.write_given(model, out), model.original
        content |= KINDS[kind].write(model, out, histories=histories)
        try:
            description = json.dumps(content, separators=(",", ":"), default=np.generic.item)
            arrays = out.arrays()
            rebuild(description, arrays)
        except _FAULTS as error:
            raise ValueError(
                f"This fit was not saved, because it could not be loaded again: {_reason(error)}"
            ) from error
        container.write(temporary, description, arrays)


def read(path: FilePath) -> tuple[str, Any]:
    """The kind of model in a file of any format version, and its plain data."""
    path = Path(path).expanduser()
    version, description, arrays = container.read(path)
    try:
        return rebuild(description, arrays, version=version)
    except _FAULTS as error:
        raise ValueError(
            f"{path} is not a valid model file: {_reason(error)} Fit and save again."
        ) from error


def _reason(error: Exception) -> str:
    text = str(error) if isinstance(error, ValueError) else repr(error)
    return text.rstrip(".") + "."


def rebuild(
    description: str, arrays: Mapping[str, NDArray], *, version: int = container.FORMAT_VERSION
) -> tuple[str, Any]:
    content = json.loads(description)
    kind = content["kind"]
    require(kind in KINDS, f"the kind {kind!r} is not known")
    if version == 1:
        content, arrays = migration.from_version_1(content, arrays)
    given = content.pop("given", None)
    check_layout(content, KINDS[kind].LAYOUT)
    source = Reader(arrays)
    model = KINDS[kind].read(content, source)
    if given is not None or kind == "rates":
        check_layout(given, given_rates.GIVEN_LAYOUT, "'given'")
        model = given_rates.read_given(given, source, model)
    source.finish()
    return kind, model
