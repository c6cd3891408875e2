"""Proportional subdistribution hazards (Fine and Gray, 1999), as a weighted Cox model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from ..._messages import check_choice
from ..._types import State
from ...design import expressions
from ...design.formula import parse_terms
from ...design.groups import make_groups
from ...design.matrices import DesignBuilder
from ...design.model_data import Missing, ModelData
from ...design.strata import check_name, covariate, stratifier_names
from ...histories.histories import Histories, rows_of
from ...histories.panel.panel import refuse_panel
from ..common.fitting import call_text, errors_text, make_model, unless
from ..common.statistics import EstimateTable, FitOptions, FitStatistics
from ..cox.breslow import Breslow, cox_increments
from ..cox.coefficients import estimate, lay_out_pieces
from ..cox.estimator import report_problems
from ..cox.periods import Varying, breaks_by_group
from ..fitted_model import FittedModel, fields_of
from .censoring import FineGrayMethod
from .first_exits import one_cause
from .influence import fine_gray_jackknife
from .likelihood import FineGrayLikelihood, Weighting
from .model import FineGrayModel
from .ties import warn_of_coarse_times


def fit_fine_gray(
    histories: Histories,
    formula: str,
    *,
    to_state: State,
    from_state: State | None,
    censoring_by: str | Sequence[str] | None,
    method: FineGrayMethod | None,
    varying: Varying,
    strata: str | Sequence[str] | None,
    weights: str | None,
    cluster: str | None,
    missing: Missing,
) -> FineGrayModel:
    """The options are those of ``msxr.fine_gray``."""
    _check_arguments(histories, formula, censoring_by, method)
    errors = errors_text("robust", weights, cluster)
    terms, censoring_names = [parse_terms(formula)], tuple(stratifier_names(censoring_by))
    columns = [name for term in terms[0] for text in term for name in expressions.variables(text)]
    columns += [*stratifier_names(strata), *censoring_names, *filter(None, [weights, cluster])]
    cause = one_cause(histories, from_state=from_state, to_state=to_state, columns=columns)

    transitions = cause.histories.transitions
    groups = make_groups(transitions, None)
    data = ModelData.of(
        cause.histories,
        strata=strata,
        weights=weights,
        cluster=cluster,
        missing=missing,
        many_strata=True,
    ).for_terms(groups, terms)
    if missing == "drop":
        data = replace(data, needs=((*data.needs[0], *censoring_names),))
    if not data.events().any():
        raise ValueError(
            f"None of the rows in use ends in {transitions[0][1]!r}, so there is nothing to fit. "
            "Choose another to_state."
        )
    weighting = Weighting(data, cause.competing, censoring_by=censoring_names, method=method)
    if method is None and weighting.method == "fine-gray":
        warn_of_coarse_times(data, cause.competing)

    options = FitOptions("robust", "breslow", weights, cluster, missing=missing)
    breaks = breaks_by_group(varying, terms, groups, transitions)
    builder = DesignBuilder(weighting.extended, groups, terms, offsets=True)
    pieces, labels = lay_out_pieces(builder, options, groups, terms, [{}], breaks)
    estimates = estimate(data, [weighting.weighted(piece) for piece in pieces], labels)
    pieces, maximum = estimates.pieces, estimates.maximum
    # Exponential jumps give 1 - exp(-H), which is the model's own form of the incidence.
    breslows = [Breslow(data, piece, maximum.beta, exponential=True) for piece in pieces]
    increments = cox_increments(data, breslows, maximum)
    jackknife = fine_gray_jackknife(data, pieces, breslows, increments.root)
    root = increments.root[: len(maximum.beta)]
    covariance = root @ jackknife.covariance @ root.T

    statistics = FitStatistics.of(
        data,
        groups,
        options=options,
        coefficients=EstimateTable.of(labels, estimates.estimated, maximum.beta, covariance),
        covariance=covariance,
        infinite=tuple(np.flatnonzero(maximum.infinite).tolist()),
    )
    origin, destination = transitions[0]
    attributes = {
        "model": call_text(
            "fine_gray",
            formula,
            to_state=destination,
            from_state=from_state,
            censoring_by=censoring_by,
            method=unless(weighting.method, "fine-gray"),
            varying=varying,
            strata=strata,
            weights=weights,
            cluster=cluster,
            missing=unless(missing, "raise"),
        ),
        "errors": f"{errors}, allowing for the estimated censoring weights",
        "incidence": f"the probability of having left {origin} for {destination}",
        "jumps": "exponential",
    }
    if cautions := report_problems(labels, estimates):
        attributes["caution"] = "; ".join(cautions)
    design = builder.design(constant=[b.block for b in breslows], left_out=estimates.relations)
    plain = make_model(
        data,
        increments,
        design,
        statistics,
        kind="fine_gray",
        step=None,
        jackknife=jackknife,
        landmark=None,
        **attributes,
    )
    return FineGrayModel(
        **fields_of(plain, FittedModel),
        competing=cause.competing,
        censoring_by=censoring_names,
        method=weighting.method,
        absorbing=cause.absorbing,
    )


def _check_arguments(
    histories: Histories,
    formula: str,
    censoring_by: str | Sequence[str] | None,
    method: FineGrayMethod | None,
) -> None:
    refuse_panel(histories)
    if not isinstance(histories, Histories):
        raise TypeError(
            f"fine_gray takes Histories, not {type(histories).__name__}. Make them from a table "
            "of times and causes with msxr.Histories.from_survival."
        )
    if not isinstance(formula, str):
        raise TypeError(
            "A Fine-Gray model is of one cause, so it takes one formula, such as 'age + sex'."
        )
    if method is not None:
        check_choice("method", method, get_args(FineGrayMethod))
    if censoring_by is not None:
        names: Any = censoring_by if isinstance(censoring_by, list | tuple) else [censoring_by]
        for name in names:
            check_name("censoring_by=", name)
            covariate(rows_of(histories).covariates, name)


def with_jackknife(fitted: FineGrayModel) -> FineGrayModel:
    """A loaded fit, with its subjects' influences worked out again from their rows."""
    model = FineGrayLikelihood(fitted, "A prediction's error")
    breslows = [Breslow(model.data, piece, model.beta, exponential=True) for piece in model.pieces]
    jackknife = fine_gray_jackknife(model.data, model.pieces, breslows, fitted.increments.root)
    return replace(fitted, jackknife=jackknife)
