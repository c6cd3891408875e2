"""Names that a file cannot hold: their stand-ins there, and the way back.

A saved result's attribute ``original_names`` maps each stand-in to the name that it replaces.
"""

import json
import re
from collections.abc import Callable

import xarray as xr

from . import schema

ORIGINAL_NAMES = "original_names"


def with_stand_ins(
    result: xr.Dataset, nearest_legal: Callable[[str], str], *, ignores_case: bool = False
) -> xr.Dataset:
    """Rename what a format cannot hold. ``nearest_legal`` returns a legal name unchanged."""
    # msxr's own names come first, so that the covariate `Time` gives way to `time`.
    names = sorted(
        (
            name
            for name in dict.fromkeys([*result.dims, *result.variables])
            if isinstance(name, str)
        ),
        key=lambda name: name not in schema.COORDINATES and schema.declared(name) is None,
    )
    fold = str.casefold if ignores_case else str
    taken: set[str] = set()
    held = []
    for name in names:
        if nearest_legal(name) == name and fold(name) not in taken:
            taken.add(fold(name))
            held.append(name)

    # Files list their coordinates with spaces between, so such a name cannot be marked as one.
    columns = [name for name in names if name in result.coords and name not in result.dims]
    spaced = [name for name in columns if re.search(r"\s", name)]
    stand_ins = {}
    for name in names:
        if name in spaced or name not in held:
            stand_in = nearest_legal(re.sub(r"\s", "_", name))
            while fold(stand_in) in taken:
                stand_in += "_"
            taken.add(fold(stand_in))
            stand_ins[name] = stand_in
    if not stand_ins:
        return result

    renamed = result.rename(stand_ins).copy()
    for name, stand_in in stand_ins.items():
        if stand_in in renamed.variables:
            variable = renamed.variables[stand_in]
            variable.attrs = {"long_name": name} | variable.attrs
        if name in held:
            # The name itself is legal, so it stays readable too, as a plain variable.
            renamed[name] = renamed.variables[stand_in].copy(deep=False)
    originals = {stand_in: name for name, stand_in in stand_ins.items()}
    return renamed.assign_attrs({ORIGINAL_NAMES: json.dumps(originals, ensure_ascii=False)})


def originals_of(result: xr.Dataset) -> dict[str, str]:
    """From each stand-in that is still in the result, to the name that it replaces."""
    originals = json.loads(result.attrs.get(ORIGINAL_NAMES, "{}"))
    present = {*result.dims, *result.variables}
    return {stand_in: name for stand_in, name in originals.items() if stand_in in present}


def with_original_names(result: xr.Dataset) -> xr.Dataset:
    """Undo ``with_stand_ins``, on a reopened file or a slice of one."""
    if ORIGINAL_NAMES not in result.attrs:
        return result
    originals = originals_of(result)
    copies = [name for name in originals.values() if name in result.data_vars]
    restored = result.drop_vars(copies).rename(originals).copy()
    del restored.attrs[ORIGINAL_NAMES]
    for name in originals.values():
        if name in restored.variables and restored.variables[name].attrs.get("long_name") == name:
            del restored.variables[name].attrs["long_name"]
    return restored
