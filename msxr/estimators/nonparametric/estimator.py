"""The Aalen-Johansen estimator: transition probabilities without covariates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, TypeAlias, get_args

import numpy as np

from ..._messages import check_choice
from ..._types import Clock
from ...design.groups import Group
from ...design.matrices import Design
from ...design.model_data import Missing, ModelData, path_terms
from ...design.strata import stratifier_names
from ...engine.increments import Increments
from ...engine.jackknife import Jackknife
from ...histories.histories import Histories, recurring_states
from ..common.fitting import (
    call_text,
    errors_text,
    group_numbers,
    make_model,
    unless,
)
from ..common.multinomial import multinomial_baseline, multinomial_exposure
from ..common.risk_sets import RiskSets
from ..common.statistics import FitOptions, FitStatistics
from ..fitted_model import FittedModel
from .landmark import LandmarkLike, after_landmark, read_landmark

JohansenVariance: TypeAlias = Literal["greenwood", "aalen", "robust"]


def fit_aalen_johansen(
    histories: Histories,
    *,
    by: str | Sequence[str] | None,
    variance: JohansenVariance | None,
    weights: str | None,
    cluster: str | None,
    landmark: LandmarkLike | None,
    clock: Clock,
    step: float | None,
    missing: Missing,
) -> FittedModel:
    """The options are those of ``msxr.aalen_johansen``."""
    recurrent, chosen = False, None
    derived: tuple[str, ...] = ()
    if isinstance(histories, Histories):  # ModelData refuses anything else.
        recurrent = bool(recurring_states(histories))
        derived = path_terms(histories, stratifier_names(by))
        if landmark is not None:
            if clock == "reset":
                raise ValueError(
                    "A landmark is a time on the forward clock. Leave out clock='reset'."
                )
            chosen = read_landmark(landmark, histories)
            histories = after_landmark(chosen, histories, names=stratifier_names(by))
    if variance is None:
        is_plain = weights is None and cluster is None and chosen is None and not recurrent
        variance = "greenwood" if is_plain else "robust"
    check_choice("variance", variance, get_args(JohansenVariance))
    errors = errors_text(variance, weights, cluster)
    data = ModelData.of(
        histories, clock=clock, strata=by, weights=weights, cluster=cluster, missing=missing
    )
    options = FitOptions(variance=variance, weights=weights, cluster=cluster, missing=missing)
    call = call_text(
        "aalen_johansen",
        by=by,
        variance=unless(variance, "greenwood"),
        weights=weights,
        cluster=cluster,
        clock=unless(clock, "forward"),
        landmark=None if chosen is None else (chosen.time, list(chosen.states)),
        missing=unless(missing, "raise"),
    )

    # The ways out of a state share one multinomial baseline, with a component for each.
    origins = data.ends[:, 0]
    groups = tuple(
        Group(histories.states[state], tuple(np.flatnonzero(origins == state).tolist()))
        for state in np.unique(origins)
    )
    increments, jackknife = _increments(data, groups, variance)
    return make_model(
        data,
        increments,
        Design(data.strata, derived=derived),
        FitStatistics.of(data, groups, options=options),
        kind="aalen_johansen",
        step=step,
        jackknife=jackknife,
        landmark=chosen,
        model=call,
        errors=errors,
    )


def jackknife_by_subject(fitted: FittedModel, data: ModelData) -> Jackknife | None:
    """Each subject's influence, whatever clusters and variance the model was fitted with."""
    by_subject = replace(data, cluster=data.rows.subject)
    return _increments(by_subject, fitted.statistics.groups, "robust")[1]


def _increments(
    data: ModelData, groups: tuple[Group, ...], variance: str
) -> tuple[Increments, Jackknife | None]:
    component = np.zeros(len(data.ends), dtype=int)
    baselines, exposures = [], []
    for group in groups:
        members = list(group.members)
        component[members] = np.arange(len(members))
        by_destination = np.full(len(data.histories.states) + 1, -1)
        by_destination[data.ends[members, 1]] = component[members]
        rows = data.episodes(members[:1]).row
        for in_stratum in data.by_stratum(rows):
            row = rows[in_stratum]
            outcome, stop = by_destination[data.rows.destination[row]], data.stop[row]
            sets = RiskSets.at(np.unique(stop[outcome >= 0]), data.start[row], stop)
            baseline, at_risk = multinomial_baseline(
                sets, outcome, data.weight[row], width=len(members), greenwood=variance != "aalen"
            )
            baselines.append(baseline)
            if variance == "robust":
                exposures.append(multinomial_exposure(data, row, sets, outcome, at_risk))

    strata = len(data.strata)
    increments = Increments(
        len(data.histories.states),
        data.ends,
        group_numbers(groups),
        tuple(tuple(baselines[s::strata]) for s in range(strata)),
        component,
    )
    jackknife = None
    if variance == "robust":
        by_stratum = tuple(tuple(exposures[s::strata]) for s in range(strata))
        jackknife = Jackknife(by_stratum, np.zeros((data.cluster.max() + 1, 0)))
    return increments, jackknife
