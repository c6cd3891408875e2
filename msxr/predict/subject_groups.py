"""The groups into which ``by=`` of a model check puts subjects, missing values being one."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._messages import check_limit
from ..design.covariates import learn_levels, level_codes
from ..results.schema import COORDINATES, declared

MOST_GROUPS = 50


def check_free_name(by: str) -> None:
    """The groups become a dimension, which cannot have the name of anything else in a result."""
    if by in COORDINATES or declared(by):
        raise ValueError(f"The result has its own {by!r}. Rename that covariate.")


def groups_of(values: pd.Series, by: str, *, remedy: str) -> tuple[list[Any], NDArray]:
    """The groups' labels, and each value's group. ``remedy`` is the advice if they are too many."""
    check_limit(f"Groups of {by!r}", values.nunique(), MOST_GROUPS, remedy)
    levels = learn_levels(by, values, categorical=True) or ()
    codes = level_codes(values, levels)
    if (codes < 0).any():
        return [*map(str, levels), "(missing)"], np.where(codes < 0, len(levels), codes)
    return list(levels), codes
