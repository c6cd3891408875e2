"""Start from the distribution of states that was observed, with its sampling error."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._times import align, as_shown
from ..design.model_data import ModelData
from ..engine.increments import AT_START, Increments
from ..engine.jackknife import Jackknife
from ..estimators.common.multinomial import multinomial_baseline, multinomial_exposure
from ..estimators.common.risk_sets import RiskSets
from ..estimators.fitted_model import FittedModel


def with_observed_start(
    fitted: FittedModel, data: ModelData, start: float
) -> tuple[FittedModel, NDArray]:
    """The estimate with one more state, and the row that starts there.

    Everyone leaves that state at ``start``, in one multinomial jump to the states of those under
    observation just after it. The jump's error is then carried like any other.
    """
    increments, states = fitted.increments, len(fitted.states)
    start = align(np.array([start]), np.union1d(data.start, data.stop))[0]
    rows = np.flatnonzero((data.start <= start) & (start < data.stop))
    baselines, exposures = [], []
    for members in data.by_stratum(rows):
        row = rows[members]
        if not len(row):
            raise ValueError(
                f"Nobody is under observation just after start={as_shown(np.array(start)):g}, in "
                "at least one group. Choose a later start, or give initial= as a mapping."
            )
        sets = RiskSets(np.array([AT_START]), np.zeros_like(row), np.ones_like(row))
        state = data.rows.origin[row]
        baseline, at_risk = multinomial_baseline(
            sets, state, data.weight[row], width=states, greenwood=True
        )
        baselines.append(baseline)
        exposures.append(multinomial_exposure(data, row, sets, state, at_risk))

    # A parametric fit keeps its robust covariance but not the subjects' influences, without
    # which this jump's error would take weights as counts and ignore clusters.
    is_robust = fitted.statistics.options.variance == "robust"
    if is_robust and fitted.jackknife is None and any(b.noise.any() for b in baselines):
        raise ValueError(
            "This fit's robust errors do not cover the states observed at the start. Give "
            "initial= as a mapping from states to probabilities, or choose a from_state."
        )

    entries = np.column_stack([np.full(states, states), np.arange(states)])
    increments = replace(
        increments,
        states=states + 1,
        transitions=np.vstack([increments.transitions, entries]),
        group=np.append(increments.group, np.full(states, len(increments.baselines[0]))),
        baselines=tuple(
            (*old, new) for old, new in zip(increments.baselines, baselines, strict=True)
        ),
        component=np.append(increments.component, np.arange(states)),
    )
    jackknife = fitted.jackknife
    if jackknife is not None:
        pairs = zip(jackknife.exposures, exposures, strict=True)
        jackknife = Jackknife(tuple((*old, new) for old, new in pairs), jackknife.coefficients)
    attributes = fitted.attributes | {"initial": "observed"}
    fitted = replace(fitted, increments=increments, jackknife=jackknife, attributes=attributes)
    return fitted, np.eye(states + 1)[states]


def observed_distribution(increments: Increments, strata: NDArray) -> NDArray:
    """(strata, states) the shares at the start, in a model that ``with_observed_start`` gave."""
    distinct, places = np.unique(strata, return_inverse=True)
    shares = [increments.baselines[stratum][-1].jumps[0] for stratum in distinct]
    # Nobody stays in the state that was added.
    return np.pad(shares, [(0, 0), (0, 1)])[places]
