"""The functions of a formula that learn something from the data, such as a spline's knots.

Each takes the values and ``learnt``, a list of numbers that it fills when fitting and reads when
predicting. A basis is returned as (columns, n).
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import _limits
from .._messages import check_limit, listed


def _count(option: str, value: float, least: int) -> int:
    if not isinstance(value, int | float) or value != int(value) or value < least:
        raise ValueError(f"{option} must be a whole number, at least {least}")
    check_limit(option, value, _limits.DESIGN_COLUMNS, "Use a smaller one")
    return int(value)


def _inner(df: int | None, knots: Sequence[float] | float | None, least: int) -> list[float] | int:
    """The inner knots, or how many. A spline with none has ``least`` columns."""
    if knots is None:
        return _count("df", least if df is None else df, least) - least
    given = np.ravel(knots).astype(float).tolist()
    if df not in (None, len(given) + least):
        raise ValueError(f"those knots give df={len(given) + least}; give knots or df, not both")
    return given


def _knots(
    x: NDArray, inner: Sequence[float] | int, lower: float | None, upper: float | None
) -> list[float]:
    """The boundary knots around the inner ones, which lie at quantiles unless they are given."""
    if not np.isfinite(x).all():
        raise ValueError("what it is given is not always finite; change the term or those values")
    lower, upper = x.min() if lower is None else lower, x.max() if upper is None else upper
    if isinstance(inner, int):
        inside = x[(lower <= x) & (x <= upper)]
        inner = np.quantile(inside, np.linspace(0, 1, inner + 2)[1:-1]).tolist()
    knots = [float(knot) for knot in (lower, *sorted(inner), upper)]
    if not (np.isfinite(knots).all() and (np.diff(knots) >= 0).all() and lower < upper):
        raise ValueError(f"its knots {listed(knots)} do not rise within its range; set df or knots")
    return knots


def _b_splines(knots: list[float], degree: int) -> Callable[..., NDArray]:
    from scipy.interpolate import BSpline

    lower, upper = knots[0], knots[-1]
    inner = [knot for knot in knots if lower < knot < upper]
    padded = [lower] * (degree + 1) + inner + [upper] * (degree + 1)
    return BSpline(padded, np.eye(len(padded) - degree - 1)[:, 1:], degree)


def _with_idle_columns(basis: NDArray, knots: list[float]) -> NDArray:
    """Ties can put a quantile on a boundary, where a knot adds nothing.

    Its column is zero, so that the fit reports it as left out, as R does with NA.
    """
    idle = sum(knot in (knots[0], knots[-1]) for knot in knots[1:-1])
    return np.pad(basis, ((0, idle), (0, 0))) if idle else basis


def bs(
    x: NDArray,
    learnt: list[float],
    df: int | None = None,
    knots: Sequence[float] | None = None,
    degree: int = 3,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    boundary_knots: Sequence[float] | None = None,
    intercept: bool = False,
    include_intercept: bool = False,
) -> NDArray:
    """B-splines, as R's ``bs``."""
    if intercept or include_intercept:
        raise ValueError("the baseline is the intercept; leave that option out")
    degree = _count("degree", degree, 1)
    if not learnt:
        lower, upper = boundary_knots or (lower_bound, upper_bound)
        learnt += _knots(x, _inner(df, knots, degree), lower, upper)
    outside = (x < learnt[0]) | (x > learnt[-1])
    if outside.any():
        raise ValueError(
            f"{x[outside][0]:g} lies outside its range, {learnt[0]:g} to {learnt[-1]:g}; set "
            "lower_bound and upper_bound, or use ns(), which continues as a straight line"
        )
    return _with_idle_columns(_b_splines(learnt, degree)(x).T, learnt)


def ns(
    x: NDArray,
    learnt: list[float],
    df: int | None = None,
    knots: Sequence[float] | None = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    boundary_knots: Sequence[float] | None = None,
) -> NDArray:
    """Natural cubic splines, as R's ``ns``."""
    if not learnt:
        lower, upper = boundary_knots or (lower_bound, upper_bound)
        learnt += _knots(x, _inner(df, knots, 1), lower, upper)
    splines, inside = _b_splines(learnt, 3), np.clip(x, learnt[0], learnt[-1])
    basis = splines(inside) + (x - inside)[:, None] * splines(inside, 1)
    straight = np.linalg.qr(splines([learnt[0], learnt[-1]], 2).T, mode="complete").Q[:, 2:]
    return _with_idle_columns(np.einsum("nb,bc->cn", basis, straight), learnt)


def cr(x: NDArray, learnt: list[float], df: int, constraints: str | None = None) -> NDArray:
    """The span of formulaic's ``cr``, less the constant that the baseline holds."""
    if constraints not in (None, "center"):
        raise ValueError("constraints can only be 'center'")
    if not learnt:
        learnt += _knots(np.unique(x), _count("df", df + bool(constraints), 2) - 2, None, None)
    return ns(x, learnt)


def poly(x: NDArray, learnt: list[float], degree: int = 1, raw: bool = False) -> NDArray:
    """Orthonormal polynomials, as R's ``poly``."""
    degree = _count("degree", degree, 1)
    if raw:
        return x ** np.arange(1, degree + 1)[:, None]
    if not learnt and len(np.unique(x)) <= degree:
        raise ValueError("degree must be less than the number of distinct values")
    if not learnt:
        learnt.append(float(np.sqrt(len(x))))
    basis = [np.zeros_like(x), np.full_like(x, 1 / learnt[0])]
    for k in range(degree):  # the three-term recurrence; learnt is norm, (mean, norm), ...
        fitting = len(learnt) == 2 * k + 1
        if fitting:
            learnt.append(float(x @ basis[-1] ** 2))
        following = (x - learnt[2 * k + 1]) * basis[-1] - learnt[2 * k] * basis[-2]
        if fitting:
            learnt.append(float(np.linalg.norm(following)))
        basis.append(following / learnt[2 * k + 2])
    return np.array(basis[2:])


def center(x: NDArray, learnt: list[float]) -> NDArray:
    if not learnt:
        learnt.append(float(x.mean()))
    return x - learnt[0]


def scale(x: NDArray, learnt: list[float], center: float = True, scale: float = True) -> NDArray:
    """As R's ``scale``: each option is true, false, or the number to use."""
    if not learnt:
        middle = float(x.mean() if center is True else center)
        spread = np.sqrt(((x - middle) ** 2).sum() / (len(x) - 1)) if scale is True else scale
        learnt += [middle, 1.0 if scale is False else float(spread)]
    return (x - learnt[0]) / learnt[1]


def cut(
    x: NDArray,
    breaks: Sequence[float] | None = None,
    right: bool = True,
    labels: Sequence[str] | None = None,
    bins: Sequence[float] | None = None,
    include_lowest: bool = False,
) -> pd.Categorical:
    """The intervals between fixed breaks (pandas calls them bins), as R's ``cut``."""
    edges = np.array(bins if breaks is None else breaks, dtype=float)
    if edges.ndim != 1 or len(edges) < 3 or not (np.diff(edges) > 0).all():
        raise ValueError("it takes three or more rising breaks, such as c(-Inf, 60, 75, Inf)")
    form = "({:.10g},{:.10g}]" if right else "[{:.10g},{:.10g})"
    names = [form.format(*pair) for pair in pairwise(edges)]
    if include_lowest and right:
        names[0] = f"[{names[0][1:]}"
    elif include_lowest:
        names[-1] = f"{names[-1][:-1]}]"
    if labels is not None and not len(names) == len(set(labels)) == len(labels):
        raise ValueError(f"it takes {len(names)} different labels")
    codes = np.searchsorted(edges, x, side="left" if right else "right") - 1
    if include_lowest:
        codes[x == edges[0]], codes[x == edges[-1]] = 0, len(names) - 1
    if (outside := (codes < 0) | (codes >= len(names))).any():
        raise ValueError(
            f"{x[outside][0]:g} is in no interval; end the breaks with -Inf and Inf, or close the "
            "open end with include.lowest=TRUE"
        )
    return pd.Categorical.from_codes(codes, pd.Index(labels or names, dtype=object))


TRANSFORMS: dict[str, Callable[..., NDArray]] = {
    function.__name__: function for function in (bs, ns, cr, poly, center, scale)
}
