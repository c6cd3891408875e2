"""Ask any supplier for its amounts, and for their slopes in the whitened coefficients.

``jump_amounts`` and ``continuous_amounts`` answer for profiles, and are all that most callers need.
The kernels take ``Terms`` instead, which are the same for every profile.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .increments import Covariates, Increments
from .suppliers import Drift, Separable, Tabulated

# A baseline's stratum and group.
Key = tuple[int, int]
_PRODUCTS_PER_CALL = 400  # fewer do not repay a matrix product for each step


class Amounts(NamedTuple):
    """One transition's amounts over m steps, for n profiles."""

    value: NDArray  # (m, n)
    slopes: NDArray | None  # (m, support, n) in the eta of ``Increments.whitened[group].support``


class Terms(NamedTuple):
    """For features (rate, x, z), the amounts ``exposure * rate + x' jump`` over m steps.

    Their slopes are ``exposure * z - x' mean``.
    """

    exposure: NDArray  # (m,)
    jump: NDArray  # (m, x)
    mean: NDArray  # (m, x, support)

    def take(self, index: NDArray | slice) -> "Terms":
        return Terms(*(array[index] for array in self))


def jump_amounts(
    increments: Increments, profiles: Covariates, transition: int, *, slopes: bool = False
) -> Amounts:
    """At each of ``Baseline.times``, for profiles of one stratum. A smooth baseline has none."""
    key = int(profiles.stratum[0]), int(increments.group[transition])
    terms = jump_terms(increments, key, slice(None))
    return _for_profiles(increments, terms, profiles, transition, slopes=slopes)


def continuous_amounts(
    increments: Increments,
    profiles: Covariates,
    transition: int,
    edges: NDArray,
    *,
    slopes: bool = False,
) -> Amounts:
    """All but the jumps, integrated exactly between rising times, for profiles of one stratum."""
    key = stratum, group = int(profiles.stratum[0]), int(increments.group[transition])
    supplier = increments.baselines[stratum][group].smooth
    if not isinstance(supplier, Tabulated):
        terms = continuous_terms(increments, key, edges)
        return _for_profiles(increments, terms, profiles, transition, slopes=slopes)
    root = increments.whitened[group].parameter_root
    z = profiles.constant.get(transition, np.zeros((0, len(profiles))))
    value, by_parameter = supplier.amounts(
        edges, z, profiles.columns, slopes=slopes and len(root) > 0
    )
    if not slopes:
        return Amounts(value, None)
    if not len(root):
        return Amounts(value, np.zeros((len(value), 0, len(profiles))))
    assert by_parameter is not None
    with np.errstate(over="ignore", invalid="ignore"):
        return Amounts(value, root.T @ by_parameter)


def _for_profiles(
    increments: Increments, terms: Terms, profiles: Covariates, transition: int, *, slopes: bool
) -> Amounts:
    _, width, support = terms.mean.shape
    features = np.empty((1 + width + support, len(profiles)))
    increments.transition_features(profiles, transition, features)
    rate, x, z = features[0], features[1 : 1 + width], features[1 + width :]
    with np.errstate(over="ignore", invalid="ignore"):
        value = terms.exposure[:, None] * rate + np.einsum("mx,xn->mn", terms.jump, x)
        if not slopes:
            return Amounts(value, None)
        through_baseline = np.einsum("mxs,xn->msn", terms.mean, x)
        return Amounts(value, terms.exposure[:, None, None] * z - through_baseline)


def jump_terms(increments: Increments, key: Key, jumps: slice) -> Terms:
    """For some of a baseline's jumps."""
    baseline, root = increments.baselines[key[0]][key[1]], increments.whitened[key[1]].root
    jump = baseline.jumps[jumps]
    if baseline.mean is None:
        return Terms(np.zeros(len(jump)), jump, np.zeros((*jump.shape, root.shape[1])))
    # Breslow's jump d / S0 moves with the coefficients, through the mean of z in the risk set.
    with np.errstate(over="ignore", invalid="ignore"):  # as when a coefficient is infinite
        return Terms(jump[:, 0], jump, (jump * baseline.mean[jumps] @ root)[:, None])


def continuous_terms(increments: Increments, key: Key, edges: NDArray) -> Terms:
    """For a baseline's drift or separable curve between rising times; zeros if it has neither."""
    baseline, whitened = increments.baselines[key[0]][key[1]], increments.whitened[key[1]]
    if isinstance(baseline.smooth, Separable):
        amount, by_parameter = baseline.smooth.amounts(edges)
        with np.errstate(over="ignore", invalid="ignore"):
            mean = -(by_parameter @ whitened.parameter_root)
        return Terms(amount, amount[:, None], mean[:, None])
    if baseline.drift is not None:
        length, mean = _integrate(baseline.drift, edges)
        jump = -np.tensordot(mean, increments.coefficients[baseline.columns], axes=1)
        return Terms(length, jump, np.tensordot(mean, whitened.root, axes=1))
    shape = len(edges) - 1, baseline.jumps.shape[1]
    return Terms(np.zeros(shape[0]), np.zeros(shape), np.zeros((*shape, len(whitened.support))))


def _integrate(drift: Drift, edges: NDArray) -> tuple[NDArray, NDArray]:
    """Between each two edges: for how long the drift acts, and the integral of its mean."""
    breaks = np.append(drift.starts, drift.stops)
    knots = np.union1d(edges, breaks[(edges[0] < breaks) & (breaks < edges[-1])])
    interval = np.searchsorted(drift.stops, knots[1:])
    acts = np.append(drift.starts, np.inf)[interval] < knots[1:]
    length, step = np.diff(knots)[acts], np.searchsorted(edges, knots[1:][acts]) - 1
    mean = drift.mean[interval[acts]] * length[:, None, None]
    return sum_by_step(length, step, len(edges) - 1), sum_by_step(mean, step, len(edges) - 1)


def sum_by_step(values: NDArray, step: NDArray, steps: int) -> NDArray:
    """(steps, ...) from values along their first axis, given the sorted step of each."""
    sums = np.zeros((steps, *values.shape[1:]))
    firsts = np.flatnonzero(np.diff(step, prepend=-1))
    if len(firsts) == len(step):
        sums[step] = values
    elif values.size:
        sums[step[firsts]] = np.add.reduceat(values, firsts, axis=0)
    return sums


def sums_of_products(left: NDArray, right: NDArray, step: NDArray, steps: int) -> NDArray:
    """(steps, left's columns, right's columns), as ``sum_by_step``."""
    if left.shape[1] * right.shape[1] * len(step) < _PRODUCTS_PER_CALL * steps:
        return sum_by_step(left[:, :, None] * right[:, None], step, steps)
    bounds = np.searchsorted(step, np.arange(steps + 1)).tolist()
    return np.array([left[low:high].T @ right[low:high] for low, high in pairwise(bounds)])
