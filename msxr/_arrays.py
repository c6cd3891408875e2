"""Array operations that several layers need."""

import numpy as np
from numpy.typing import NDArray


def running(values: NDArray) -> NDArray:
    """Sums of the first 0, 1, ..., m values along the last axis."""
    total = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, out=total[..., 1:])
    return total


def places_by_group(group: NDArray, groups: int = 0) -> list[NDArray]:
    """For each number from 0, and at least for the first ``groups``, the places that have it."""
    bounds = np.cumsum(np.bincount(group, minlength=groups))
    return np.split(np.argsort(group, kind="stable"), bounds[:-1])


def order_statistics(values: NDArray, counts: NDArray, ranks: NDArray) -> NDArray:
    """The values with some ranks from 0, were each value repeated ``counts`` times."""
    order = np.argsort(values)
    return values[order][np.searchsorted(np.cumsum(counts[order])[:-1], ranks, side="right")]


def repeated_quantiles(values: NDArray, counts: NDArray, shares: NDArray) -> NDArray:
    """The default quantiles of NumPy and R, were each value repeated ``counts`` times."""
    rank, fraction = np.divmod(shares * max(counts.sum() - 1, 0), 1)
    below, above = order_statistics(values, counts, np.stack([rank, rank + 1]))
    return below + fraction * (above - below)
