"""Run a task over profiles, and label what it gives as a Dataset."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._messages import listed, warn
from .._types import Chunks
from ..results.disk_chunks import set_encoding
from ..results.schema import describe
from .chunking import Task, evaluate
from .profiles import Profiles
from .state_axes import Coordinates

# No covariate may have these names, whatever is asked.
_RESERVED = ("time", "start", "from_state", "to_state", "from_state_2", "to_state_2")


def label(
    task: Task,
    profiles: Profiles,
    coords: Coordinates,
    attributes: Mapping[str, Any],
    chunks: Chunks,
    *,
    narrows: bool = False,
    gaps: Sequence[str] = (),
    extrapolates: bool = False,
) -> xr.Dataset:
    """Run a task over checked profiles. ``coords`` label the dimensions of one profile's answer.

    ``narrows`` says that the task has a method ``narrowed``. ``gaps`` are the reasons, in words,
    for which some answers may not be estimable. A model that ``extrapolates`` has exits after the
    longest sojourn, and is not warned of that.
    """
    _check_names(profiles, [*coords, *task.variables, *_RESERVED])
    if unused := profiles.varied_in_vain():
        warn(
            f"The model does not use {listed(unused)}, so its values all give the same result. "
            "Put it in the formula, or in by= or strata=, or leave it out of the profiles."
        )
    variables, profiles = evaluate(task, profiles, chunks, narrows=narrows)
    arrays = {name: variable.data for name, variable in variables.items()}
    if extrapolates:
        arrays.pop("beyond_sojourns", None)
    _warn_of_flags(arrays, gaps)
    labels = {name: values.variable() for name, values in profiles.coords.items()}
    result = xr.Dataset(variables, {**labels, **coords})
    if profiles.stacked:
        result = result.set_index(profiles.stacked)
    return set_encoding(describe(result, **attributes))


def _check_names(profiles: Profiles, taken: Sequence[str]) -> None:
    covariates = [name for _, name, _ in profiles.arrays()]
    clashes = [name for name in dict.fromkeys([*profiles.sizes, *profiles.coords]) if name in taken]
    clashes += [name for name in covariates if name == "profile"]
    if not clashes:
        return
    if any(name in covariates for name in clashes):
        raise ValueError(
            f"The covariate {listed(clashes)} has the name of a dimension or variable of the "
            "result. Rename that column in the histories, and fit again."
        )
    raise ValueError(
        f"The profiles' {listed(clashes)} has the name of a dimension or variable of the result. "
        "Rename it in the profiles, or leave it out."
    )


def _warn_of_flags(arrays: Mapping[str, Any], gaps: Sequence[str]) -> None:
    """Nothing is computed for this, so a lazy result is warned only of what is known ahead."""
    improper, beyond = arrays.get("improper"), arrays.get("beyond_sojourns")
    if isinstance(improper, np.ndarray) and improper.any():
        warn(
            f"{improper.sum():,} of {improper.size:,} estimates lie outside their possible range, "
            "or average some that do, and `improper` marks them. Predict nearer to the data or at "
            "earlier times, or fit a Cox model with jumps='exponential'. Near misses can be "
            "smoothed with .msxr.monotone()."
        )
    # These two share one warning, since a state that nobody was seen in gives rise to both.
    unknown = []
    # A Cox curve never quite reaches zero, so some mass always outlasts the data.
    if isinstance(beyond, np.ndarray) and (beyond > 0.01).any():
        unknown.append(
            f"With a probability of up to {np.nanmax(beyond):.2g}, a sojourn outlasts the longest "
            "observed in its state, where no exit is estimated. `beyond_sojourns` gives it for "
            "each time. Ask for earlier times."
        )
    marks = arrays.get("not_estimable")
    if isinstance(marks, np.ndarray) and marks.any():
        count = f"{marks.sum():,} of {marks.size:,} answers"
        unknown += [f"{count} are not estimable, and `not_estimable` marks them.", *gaps]
    elif gaps and not isinstance(marks, np.ndarray):
        unknown += ["Where answers are not estimable, `not_estimable` marks them.", *gaps]
    if unknown:
        warn(" ".join(unknown))
