"""Parametric intensities from histories. Transitions share nothing, so each is fitted apart."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import cast

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from ..._messages import warn
from ..._types import Clock
from ...design.groups import Formulas, make_groups, terms_by_group
from ...design.matrices import DesignBuilder
from ...design.model_data import Missing, ModelData
from ...histories.histories import Histories
from ...histories.rows import NO_TRANSITION
from ..common.dropped import dropped_attribute
from ..common.fitting import (
    Variance,
    call_text,
    check_coefficients,
    choose_variance,
    errors_text,
    shown_variance,
    unless,
    warn_of_empty,
)
from ..common.lattice_step import refuse_step_without_lattice, smooth_step
from ..common.rank import report_left_out
from ..common.statistics import EstimateTable, FitOptions, FitStatistics
from ..fitted_model import FittedModel
from .choices import Distributions, PieceBreaks, SplineDegrees, choices_by_transition, special_cases
from .model import TransitionCurve, parametric_model, reported_estimates
from .transition import TransitionFit, fit_transition


@dataclass(frozen=True)
class TransitionStatistics(FitStatistics):
    """What is known besides when the likelihood is a product over the transitions."""

    at_risk: NDArray = field(default_factory=lambda: np.zeros(0))  # (transitions,) subjects
    notes: tuple[str, ...] = ()  # for each transition its faults in words, or ""


def fit_parametric(
    histories: Histories,
    formula: Formulas,
    *,
    distribution: Distributions,
    breaks: PieceBreaks,
    df: SplineDegrees,
    weights: str | None,
    cluster: str | None,
    variance: Variance | None,
    missing: Missing,
    clock: Clock,
    step: float | None,
) -> FittedModel:
    """The options are those of ``msxr.parametric``."""
    errors = choose_variance(variance, weights, cluster, histories)
    attributes = {"errors": errors_text(errors, weights, cluster)}
    options = FitOptions(errors, weights=weights, cluster=cluster, missing=missing)
    data = ModelData.of(histories, clock=clock, weights=weights, cluster=cluster, missing=missing)
    refuse_step_without_lattice(step, clock)
    transitions = histories.transitions
    choices = choices_by_transition(transitions, distribution, breaks, df)
    groups = make_groups(transitions, None)
    terms = terms_by_group(formula, groups, transitions)
    data = data.for_terms(groups, terms)
    builder = DesignBuilder(data, groups, terms)
    fits = []
    for group, choice, group_terms in zip(groups, choices, terms, strict=True):
        block, matrix = builder.block(group, group_terms)
        fits.append(
            fit_transition(data, group.name, choice, block, matrix, robust=errors == "robust")
        )

    curves, blocks = _curves(fits), [fit.block for fit in fits]
    values, root = np.concatenate([fit.values for fit in fits]), _covariance_root(fits)
    reported, covariance = reported_estimates(curves, blocks, values, root)
    weighted = options.has_counts(data)
    at_risk = [data.subjects(row, weighted=weighted) for row in data.rows_by_transition]
    statistics = TransitionStatistics.of(
        data,
        groups,
        options=options,
        coefficients=_estimate_table(fits, reported, covariance),
        covariance=covariance,
        infinite=tuple(np.flatnonzero(np.concatenate([f.undetermined for f in fits])).tolist()),
        likelihood="full",
        log_likelihood=np.array([fit.log_likelihood for fit in fits]),
        families=tuple(special_cases(fit.family) for fit in fits),
        at_risk=np.array(at_risk, dtype=float),
        notes=tuple("; ".join(fit.faults) if fit.family else "no events" for fit in fits),
    )
    attributes["model"] = call_text(
        "parametric",
        formula,
        distribution=distribution,
        breaks=breaks,
        df=df,
        variance=shown_variance(errors, weights, cluster, histories),
        weights=weights,
        cluster=cluster,
        missing=unless(missing, "raise"),
        clock=unless(clock, "forward"),
    )
    attributes |= {"time_unit": histories.time_unit, "clock": clock}
    if cautions := _report_problems([group.name for group in groups], fits):
        attributes["caution"] = "; ".join(cautions)
    attributes |= dropped_attribute(transitions, statistics.dropped)
    relations = [relation for fit in fits for relation in fit.relations]
    return parametric_model(
        histories.states,
        transitions,
        curves,
        values,
        root,
        design=builder.design(constant=blocks, left_out=relations),
        statistics=statistics,
        follow_up=data.follow_up(),
        attributes=attributes,
        data=data,
        step=smooth_step(_sojourns(data), step) if clock == "reset" else None,
    )


def _curves(fits: Sequence[TransitionFit]) -> list[TransitionCurve | None]:
    curves: list[TransitionCurve | None] = []
    first = 0
    for fit in fits:
        places = first + np.arange(len(fit.values))
        first += len(places)
        if fit.family is None:
            curves.append(None)
        else:
            curves.append(TransitionCurve(fit.family, *np.split(places, [fit.family.size])))
    return curves


def _covariance_root(fits: Sequence[TransitionFit]) -> NDArray:
    """Model-based, it has a block for each transition. A cluster's rows link those blocks."""
    check_coefficients(sum(len(fit.values) for fit in fits))
    root = cast(NDArray, block_diag(*(fit.root for fit in fits)))
    influences = [fit.influence for fit in fits if fit.influence is not None]
    if not influences:
        return root
    influence = np.hstack(influences)
    variances, directions = np.linalg.eigh(influence.T @ influence)
    return root @ (directions * np.sqrt(np.maximum(variances, 0.0)))


def _estimate_table(
    fits: Sequence[TransitionFit], reported: NDArray, covariance: NDArray
) -> EstimateTable:
    """There is no error for a parameter at a bound, nor where the search did not converge."""
    labels = [label for fit in fits for label in fit.labels]
    estimated = np.concatenate([fit.estimated for fit in fits])
    table = EstimateTable.of(labels, estimated, reported, covariance)
    converged = np.concatenate([np.full(len(fit.labels), fit.converged) for fit in fits])
    table.se[(table.se == 0) | ~converged] = np.nan
    return table


def _sojourns(data: ModelData) -> NDArray:
    """The durations that end in a transition, and the longest. Splitting rows changes neither."""
    return np.append(data.stop[data.rows.destination != NO_TRANSITION], data.stop.max())


def _report_problems(headings: Sequence[str], fits: Sequence[TransitionFit]) -> list[str]:
    """Warn of the estimates that cannot be used, and return the cautions that results carry."""
    named = list(zip(headings, fits, strict=True))
    warn_of_empty([heading for heading, fit in named if fit.family is None])
    cautions = report_left_out(dict(reason for fit in fits for reason in fit.left_out))
    faults = [
        f"for {heading!r} ({fit.family.label}), {' and '.join(fit.faults)}"
        for heading, fit in named
        if fit.family is not None and fit.faults
    ]
    if faults:
        warn(
            f"The likelihood has no proper maximum: {'; '.join(faults)}. Neither those estimates "
            "nor the errors that rest on them can be trusted. Give that transition another "
            "distribution=, fewer breaks= or df=, or a simpler formula."
        )
    return cautions + faults
