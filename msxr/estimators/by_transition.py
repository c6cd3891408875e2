"""The short way to a new model: say how to estimate one transition, and this does the rest.

It suits any model whose increments are exp(beta' z) times a baseline's jumps.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._types import Clock
from ..design.groups import Formulas, make_groups, terms_by_group
from ..design.matrices import DesignBuilder
from ..design.model_data import Missing, ModelData
from ..engine.increments import Baseline, Increments
from ..histories.histories import Histories
from .common.fitting import make_model
from .common.risk_sets import RiskSets
from .common.statistics import EstimateTable, FitStatistics, TermLabel
from .fitted_model import FittedModel


class Stays(NamedTuple):
    """The rows at risk for one transition, in one group. A row is at risk on (start, stop]."""

    start: NDArray
    stop: NDArray
    event: NDArray  # whether the row ends in this transition
    z: NDArray  # (rows, p) the formula's columns, centred; p is 0 without a formula

    def risk_sets(self) -> RiskSets:
        """Those at risk at each distinct event time."""
        return RiskSets.at_events(self.start, self.stop, self.event)

    def events(self) -> NDArray:
        """The number of events at each distinct event time."""
        return np.unique(self.stop[self.event], return_counts=True)[1]


class TransitionEstimate(NamedTuple):
    """A profile with centred columns z has the increments exp(coefficients @ z) * jumps."""

    times: ArrayLike  # (m,) rising
    jumps: ArrayLike  # (m,)
    se: ArrayLike  # (m,) at fixed coefficients; independent of each other, and of the coefficients
    coefficients: ArrayLike = ()  # (p,)
    covariance: ArrayLike = ()  # (p, p)
    # (m, p) minus the derivative of log(jumps) in the coefficients. For Breslow's jumps that is
    # the risk-weighted mean of z. None if the jumps do not depend on the coefficients.
    mean: ArrayLike | None = None


def fit_by_transition(
    histories: Histories,
    estimator: Callable[[Stays], TransitionEstimate],
    *,
    name: str,
    formula: Formulas = "1",
    by: str | Sequence[str] | None = None,
    clock: Clock = "forward",
    missing: Missing = "raise",
) -> FittedModel:
    """Call ``estimator`` for each transition and each group of ``by``, if it has any events."""
    from scipy.linalg import block_diag

    data = ModelData.of(histories, clock=clock, strata=by, missing=missing)
    groups = make_groups(histories.transitions, None)
    terms = terms_by_group(formula, groups, histories.transitions)
    if by is not None and any(terms):
        raise ValueError("Each group of by= is estimated apart, so it cannot go with a formula.")
    data = data.for_terms(groups, terms)
    builder = DesignBuilder(data, groups, terms)
    blocks, coefficients, roots = [], [], []
    labels: list[TermLabel] = []
    baselines: list[list[Baseline]] = [[] for _ in range(len(data.strata))]
    for group, group_terms in zip(groups, terms, strict=True):
        row, _, event = data.episodes(group.members)
        block, z = builder.block(group, group_terms if event.any() else ())
        columns = len(labels) + np.arange(z.shape[1])
        for stratum, chosen in enumerate(data.by_stratum(row)):
            stays = Stays(data.start[row[chosen]], data.stop[row[chosen]], event[chosen], z[chosen])
            estimate = estimator(stays) if stays.event.any() else TransitionEstimate([], [], [])
            estimate = _checked(estimate, len(columns), group.name)
            baselines[stratum].append(_baseline(estimate, columns))
        blocks.append(block)
        labels += [(group.name, column.name) for column in block.columns]
        coefficients.append(estimate.coefficients)
        roots.append(np.linalg.cholesky(np.asarray(estimate.covariance)))
    beta, root = np.concatenate(coefficients), block_diag(*roots).reshape(len(labels), len(labels))
    increments = Increments(
        states=len(histories.states),
        transitions=data.ends,
        group=np.arange(len(groups)),
        baselines=tuple(map(tuple, baselines)),
        component=np.zeros(len(groups), dtype=int),
        coefficients=beta,
        root=root,
        multiplicative=True,
    )
    covariance = root @ root.T
    table = EstimateTable.of(labels, np.ones(len(labels), dtype=bool), beta, covariance)
    statistics = FitStatistics.of(data, groups, coefficients=table, covariance=covariance)
    design = builder.design(constant=blocks)
    return make_model(data, increments, design, statistics, model=name, errors="model-based")


def _checked(estimate: TransitionEstimate, width: int, transition: str) -> TransitionEstimate:
    """As arrays of the right shapes. The kernels check no bounds, so this must."""
    count = np.size(estimate.times)
    if estimate.mean is None:
        estimate = estimate._replace(mean=np.zeros((count, width)))
    shapes = [(count,), (count,), (count,), (width,), (width, width), (count, width)]
    arrays = []
    for field, given, shape in zip(estimate._fields, estimate, shapes, strict=True):
        array = np.asarray(given, dtype=float)
        array = array if array.size or np.prod(shape) else np.zeros(shape)
        if array.shape != shape:
            raise ValueError(
                f"The estimate of {transition!r} needs {field} of shape {shape}, not {array.shape}."
            )
        if bad := np.count_nonzero(~np.isfinite(array)):
            raise ValueError(f"In the estimate of {transition!r}, {bad} of {field} are not finite.")
        arrays.append(array)
    if (np.diff(arrays[0]) <= 0).any():
        raise ValueError(f"The times of the estimate of {transition!r} must rise.")
    return TransitionEstimate(*arrays)


def _baseline(estimate: TransitionEstimate, columns: NDArray) -> Baseline:
    times, jumps, se, *_, mean = map(np.asarray, estimate)
    return Baseline(times, jumps[:, None], np.arange(len(times)), se[:, None], columns, mean=mean)
