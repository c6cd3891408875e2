"""Noticing standard errors that a user has summed, averaged or otherwise done arithmetic on.

``ds.sum("to_state")`` sums ``X_se`` along with X, which is not the error of the sum. xarray leaves
three traces of that. The dimension is gone, and unlike after a selection no coordinate is left of
it. The variable has lost its ``encoding``, which selections keep, while the coordinates still have
theirs. And ``improper`` is no longer True or False.
"""

import json

import numpy as np
import xarray as xr

from .._internals import is_in_memory
from .._messages import listed, warn
from . import schema


def warn_if_tampered(result: xr.Dataset) -> None:
    """Warn, once, if the errors from which limits are made are not those that msxr computed."""
    for name, variable in result.data_vars.variables.items():
        if str(name).endswith("_se") and (change := _change(result, str(name), variable)):
            warn(
                f"{name} {change}, which does not give the standard error of "
                f"{str(name).removesuffix('_se')}, so its limits are wrong. Sum states with "
                ".msxr.combine() or to_state={'name': [...]}, average over profiles with "
                "fit.standardize(), compare them with fit.contrast(), and pool imputations with "
                ".msxr.pool()."
            )
            return


def _change(result: xr.Dataset, name: str, errors: xr.Variable) -> str | None:
    """What seems to have been done to the errors, in words."""
    marks = [result.variables[mark] for mark in schema.MARKS if mark in result.variables]
    encodings = [labels.encoding for labels in result.coords.variables.values()]
    is_recomputed = not errors.encoding and (any(encodings) or not encodings)
    # A file gives every variable a new encoding, so only its marks show what happened before.
    if "source" in errors.encoding and any(mark.dtype != bool for mark in marks):
        is_recomputed = True
    if schema.AXES in errors.attrs:
        present = {*map(str, result.coords), *map(str, result.dims)}
        gone = [axis for axis in json.loads(errors.attrs[schema.AXES]) if axis not in present]
        if gone and is_recomputed:
            return f"has been summed or averaged over {listed(gone)}"
    elif is_recomputed and not errors.attrs and any(encodings) and schema.declared(name):
        # Older versions of xarray drop attributes too. Masking with `where` never does.
        return "has been summed, averaged or changed by arithmetic"
    if is_recomputed and any(mark.dtype.kind in "iu" for mark in marks):
        return "has been summed or changed by arithmetic"
    if is_recomputed and is_in_memory(errors) and np.any(errors.values < 0):
        return "has been made negative by arithmetic"
    return None
