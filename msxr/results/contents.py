"""What a result holds: its estimates, their companions, and the labels along its dimensions."""

import json
from collections.abc import Hashable, Iterable
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np
import xarray as xr

from .._messages import arrow, listed
from . import schema

LIMITS = ("_lower", "_upper", "_band_lower", "_band_upper")
UNSMOOTHED = "_unsmoothed"
FLAGS = (*schema.MARKS, "beyond_sojourns")


def declaration(name: str) -> schema.Variable:
    """What the schema says of a variable. A user's own is unbounded."""
    return schema.VARIABLES.get(name, schema.Variable(name))


def is_signed(result: xr.Dataset, name: str) -> bool:
    """Whether a time in state has a negative weight, and so may be negative and may fall."""
    return name == "time_in_state" and "signed" in result.attrs


def declaration_in(result: xr.Dataset, name: str) -> schema.Variable:
    """As ``declaration``, with the range and the scale that the variable has in this result."""
    if is_signed(result, name):
        return replace(declaration(name), bounds=(-inf, inf), transform="linear")
    return declaration(name)


def estimates(result: xr.Dataset) -> list[str]:
    """The variables that are not another one's error, covariance, limit or flag."""
    names = [str(name) for name in result.data_vars]
    suffixes = (*schema.SUFFIXES, UNSMOOTHED)
    derived = {name + suffix for name in (*names, *schema.VARIABLES) for suffix in suffixes}
    return [name for name in names if name not in derived and name not in FLAGS]


def main_estimate(result: xr.Dataset, variable: str | None) -> str:
    """The variable that the user named, or else the one that the result is about."""
    if variable is None:
        names = estimates(result) or [str(name) for name in result.data_vars]
        names.sort(key=lambda name: (name not in schema.VARIABLES, name == "at_risk"))
        variable = next(iter(names), None)
    if variable is None or variable not in result.data_vars:
        raise ValueError(
            f"variable={variable!r} is not in this result, which has {listed(result.data_vars)}."
        )
    return variable


def without_limits(result: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    """Drop the intervals and bands of estimates that are about to change."""
    stale = [name + end for name in names for end in LIMITS]
    return result.drop_vars([*stale, "critical_value"], errors="ignore")


def labels(given: Any, *, dim: str) -> list[str]:
    """One label or several, as text. On ``transition``, a (from, to) tuple is one label."""

    def is_pair(item: Any) -> bool:
        return dim == "transition" and isinstance(item, tuple) and len(item) == 2

    single = isinstance(given, str) or not isinstance(given, Iterable)
    if single or (is_pair(given) and not any(is_pair(end) or " -> " in str(end) for end in given)):
        given = [given]
    return [arrow(item) if is_pair(item) else str(item) for item in given]


def labels_along(result: xr.Dataset, dim: Hashable) -> list[str]:
    """The labels of a dimension, or the one that a selection has left of it."""
    if dim not in result.coords:
        raise ValueError(f"This result has lost its labels of {dim}. Select without drop=True.")
    return [str(label) for label in np.atleast_1d(result[dim].values)]


def positions(result: xr.Dataset, dim: Hashable, wanted: list[str]) -> list[int]:
    """Where the ``wanted`` labels lie along a dimension, or on a scalar coordinate."""
    present = labels_along(result, dim)
    if missing := [label for label in wanted if label not in present]:
        raise ValueError(f"{listed(missing)}: not in this result's {dim}, {listed(present)}.")
    return [present.index(label) for label in wanted]


def recurrent_states(result: xr.Dataset) -> list[str]:
    """The states with a transition to themselves, whose diagonal intensity is that one's."""
    return json.loads(result.attrs.get("recurrent", "[]"))


def require_time(result: xr.Dataset | xr.DataArray, purpose: str) -> None:
    if "time" not in result.dims:
        raise ValueError(
            f"{purpose} needs a time dimension, and this result has {listed(result.dims) or 'none'}"
            ". Ask for, or select, a list of times."
        )
