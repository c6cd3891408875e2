"""Fit one transition, and say what stands in the way of using its estimates."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._messages import listed
from ..._times import as_shown
from ...design.columns import GroupColumns
from ...design.left_out import Relation
from ...design.model_data import ModelData, in_rows
from ..common.rank import find_dependences
from ..common.statistics import TermLabel
from .choices import Choice, make_family
from .family import Family
from .likelihood import TransitionLikelihood, TransitionRows
from .newton import Optimum

_FINITE_AT_ZERO = ("exponential", "piecewise", "gompertz")
_ROUNDING = 1e-7  # differences below this share of a value may be rounding


class TransitionFit(NamedTuple):
    """The parameters are the family's and then the coefficients, at centred covariates."""

    family: Family | None  # None if there were no events
    block: GroupColumns  # the columns that have a coefficient
    labels: list[TermLabel]  # of every row of the summary
    estimated: NDArray  # which of those have a parameter
    values: NDArray
    root: NDArray  # of their model-based covariance
    log_likelihood: float
    influence: NDArray | None = None  # (clusters, parameters), to be multiplied by root.T
    undetermined: NDArray = np.zeros(0, dtype=bool)
    converged: bool = True
    faults: tuple[str, ...] = ()
    relations: tuple[Relation, ...] = ()
    left_out: tuple[tuple[TermLabel, str], ...] = ()  # with the reasons


def fit_transition(
    data: ModelData,
    heading: str,
    choice: Choice,
    block: GroupColumns,
    matrix: NDArray,
    *,
    robust: bool,
) -> TransitionFit:
    """``matrix`` has the block's centred columns at the rows at risk."""
    row, _, event = data.episodes(block.members)
    covariate_labels = [(heading, column.name) for column in block.columns]
    if not event.any():
        labels = [(heading, "(rate)"), *covariate_labels]
        none = np.zeros(len(labels), dtype=bool)
        return TransitionFit(
            None, block.emptied(), labels, none, np.zeros(0), np.zeros((0, 0)), 0.0
        )

    rows = TransitionRows(as_shown(data.start[row]), data.stop[row], event, data.weight[row])
    _check_times(data, row, rows, choice, heading)
    family = make_family(choice, rows, heading)
    typical = typical_differences(matrix)
    kept, relations, left_out = independent_columns(block, matrix, typical, covariate_labels)

    # The search sees columns and weights of about one, so its tolerances hold in any unit.
    mean_weight = rows.weight.mean()
    scale = np.append(np.ones(family.size), typical[kept])
    z = (matrix[:, kept] / typical[kept]).T
    likelihood = TransitionLikelihood(family, rows._replace(weight=rows.weight / mean_weight), z)
    optimum = likelihood.maximum()
    if not np.isfinite(optimum.log_likelihood):
        raise ValueError(
            f"The {family.label} likelihood of {heading!r} overflows at its starting values. Look "
            "for wild times, or choose another distribution= for that transition."
        )
    influence = None
    if robust:
        scores = likelihood.cluster_scores(
            optimum.values, data.cluster[row], int(data.cluster.max()) + 1
        )
        influence = scores @ optimum.root * np.sqrt(mean_weight)

    labels = [*((heading, term) for term in family.terms), *covariate_labels]
    estimated = np.append(family.estimated, kept)
    terms = np.array([term for _, term in labels], dtype=object)[estimated]
    return TransitionFit(
        family=family,
        block=block.only(kept),
        labels=labels,
        estimated=estimated,
        values=optimum.values / scale,
        root=optimum.root / scale[:, None] / np.sqrt(mean_weight),
        log_likelihood=optimum.log_likelihood * mean_weight,
        influence=influence,
        undetermined=optimum.undetermined,
        converged=optimum.converged,
        faults=_faults(family, optimum, terms),
        relations=relations,
        left_out=left_out,
    )


def _check_times(
    data: ModelData, row: NDArray, rows: TransitionRows, choice: Choice, heading: str
) -> None:
    where = in_rows(data.rows, row)
    if (rows.start < 0).any():
        raise ValueError(
            f"A parametric hazard begins at time 0, but follow-up begins earlier "
            f"{where(rows.start < 0)}. Count time from an earlier origin, with histories.shift."
        )
    if not (rows.stop > rows.start).any():
        raise ValueError(
            f"No time was spent at risk for {heading!r}, so its rate is infinite. Let those "
            "subjects start in the state that they entered."
        )
    at_zero = rows.event & (rows.stop == 0)
    if at_zero.any() and choice.distribution not in _FINITE_AT_ZERO:
        raise ValueError(
            f"{heading!r} happens at time 0 {where(at_zero)}, which a {choice.distribution} "
            "hazard cannot give. Give those events a small positive time, such as half the unit "
            f"of recording, or choose from {listed(_FINITE_AT_ZERO)} for that transition."
        )


def typical_differences(matrix: NDArray) -> NDArray:
    """For each column, the median distance from its median of the values that differ from it."""
    typical = np.zeros(matrix.shape[1])
    for c, column in enumerate(matrix.T):
        distances = np.abs(column - np.median(column))
        if distances.any():
            typical[c] = np.median(distances[distances > 0])
    return typical


def independent_columns(
    block: GroupColumns, matrix: NDArray, typical: NDArray, labels: list[TermLabel]
) -> tuple[NDArray, tuple[Relation, ...], tuple[tuple[TermLabel, str], ...]]:
    """Which columns to keep; and for the others, how they depend on those, and that in words."""
    if not labels:
        return np.zeros(0, dtype=bool), (), ()
    centred = matrix - matrix.mean(axis=0)
    floor = np.maximum(typical, _ROUNDING * np.abs(block.centre)) ** 2
    kept, dependences = find_dependences(centred.T @ centred, floor)
    stratum = np.zeros(len(matrix), dtype=int)
    relations = tuple(
        Relation.of(block, matrix, each.weights, typical=typical, stratum=stratum, strata=1)
        for each in dependences
    )
    reasons = tuple((labels[d.column], d.describe(labels[d.column])) for d in dependences)
    return kept, relations, reasons


def _faults(family: Family, optimum: Optimum, terms: NDArray) -> tuple[str, ...]:
    """``terms`` names the parameters."""
    faults = []
    if not optimum.converged:
        faults.append("the search did not converge")
    if optimum.at_bound.any():
        faults.append(f"{listed(terms[optimum.at_bound])} is held at the boundary of its range")
    if empty := [t for t, known in zip(family.terms, family.estimated, strict=True) if not known]:
        faults.append(f"{listed(empty)} has no events and lies on the boundary, at zero")
    if optimum.undetermined.any():
        # A coefficient that runs away takes the level with it, which need not be named.
        of_covariates = optimum.undetermined & (np.arange(len(terms)) >= family.size)
        named = terms[of_covariates if of_covariates.any() else optimum.undetermined]
        faults.append(f"{listed(named)} runs to infinity or is not determined by the data")
    if fault := family.fault(optimum.values[: family.size]):
        faults.append(fault)
    return tuple(faults)
