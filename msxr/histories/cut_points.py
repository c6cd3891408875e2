"""Cut points, and the names of the intervals between them."""

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _limits
from .._messages import check_limit


def cut_points(values: ArrayLike, what: str) -> NDArray:
    """The distinct values, sorted."""
    try:
        points = np.unique(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise TypeError(f"{what} must be numbers, not {values!r}.") from None
    if not len(points) or not np.isfinite(points).all():
        raise ValueError(f"{what} must be one or more finite numbers, not {values!r}.")
    check_limit(what, len(points), _limits.LATTICE_POINTS, "Pass fewer.")
    return points


def interval_names(points: NDArray) -> list[str]:
    """One name more than there are points. Each interval includes its upper end."""
    texts = [f"{point:.12g}" for point in points]
    between = [f"{low} to {high}" for low, high in pairwise(texts)]
    return [f"up to {texts[0]}", *between, f"over {texts[-1]}"]
