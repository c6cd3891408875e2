"""Cox's proportional intensities, for each transition or for groups that share a baseline."""

from collections.abc import Sequence
from typing import Literal, TypeAlias, get_args

import numpy as np

from ..._messages import check_choice, warn
from ...design.groups import Baselines, Formulas, make_groups, terms_by_group
from ...design.matrices import DesignBuilder
from ...design.model_data import Missing, ModelData
from ...histories.histories import Histories
from ..common.fitting import (
    Variance,
    call_text,
    choose_variance,
    errors_text,
    make_model,
    shown_variance,
    unless,
    warn_of_empty,
)
from ..common.rank import listed_labels, report_left_out
from ..common.statistics import EstimateTable, FitOptions, FitStatistics, TermLabel
from ..fitted_model import FittedModel
from .breslow import Breslow, cox_increments, cox_jackknife
from .coefficients import CoxEstimates, estimate, lay_out_pieces
from .partial_likelihood import Ties
from .periods import Varying, breaks_by_group
from .terms import Common, add_common

Jumps: TypeAlias = Literal["linear", "exponential"]


def fit_cox(
    histories: Histories,
    formula: Formulas,
    *,
    ties: Ties = "breslow",
    baselines: Baselines = None,
    common: Common = None,
    varying: Varying = None,
    strata: str | Sequence[str] | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    variance: Variance | None = None,
    missing: Missing = "raise",
    jumps: Jumps = "linear",
    clock: str = "forward",
    step: float | None = None,
) -> FittedModel:
    """The options are those of ``msxr.cox``."""
    chosen_variance = choose_variance(variance, weights, cluster, histories)
    check_choice("ties", ties, get_args(Ties))
    check_choice("jumps", jumps, get_args(Jumps))
    attributes = {"errors": errors_text(chosen_variance, weights, cluster), "jumps": jumps}
    options = FitOptions(chosen_variance, ties, weights, cluster, missing=missing)
    data = ModelData.of(
        histories,
        clock=clock,
        strata=strata,
        weights=weights,
        cluster=cluster,
        missing=missing,
        many_strata=True,
    )
    groups = make_groups(histories.transitions, baselines)
    terms = terms_by_group(formula, groups, histories.transitions)
    terms, sharing = add_common(terms, common, groups, histories.transitions)
    breaks = breaks_by_group(varying, terms, groups, histories.transitions)
    data = data.for_terms(groups, terms)

    builder = DesignBuilder(data, groups, terms, offsets=True)
    pieces, labels = lay_out_pieces(builder, options, groups, terms, sharing, breaks)
    estimates = estimate(data, pieces, labels)
    pieces, maximum = estimates.pieces, estimates.maximum
    exponential = jumps == "exponential"
    breslows = [Breslow(data, piece, maximum.beta, exponential=exponential) for piece in pieces]
    increments = cox_increments(data, breslows, maximum)
    jackknife, root = None, maximum.root
    if chosen_variance == "robust":
        jackknife = cox_jackknife(data, pieces, breslows, increments.root)
        root = increments.root[: len(maximum.beta)] @ jackknife.coefficients.T

    if cautions := report_problems(labels, estimates):
        attributes["caution"] = "; ".join(cautions)
    attributes["model"] = call_text(
        "cox",
        formula,
        ties=ties,
        variance=shown_variance(chosen_variance, weights, cluster, histories),
        weights=weights,
        cluster=cluster,
        baselines=baselines,
        common=common,
        varying=varying,
        strata=strata,
        missing=unless(missing, "raise"),
        jumps=unless(jumps, "linear"),
        clock=unless(clock, "forward"),
    )
    covariance, log_likelihood = root @ root.T, np.zeros(len(groups))
    for piece, breslow in zip(pieces, breslows, strict=True):
        log_likelihood[piece.group] += piece.likelihood.log_likelihood(breslow.sums)
    statistics = FitStatistics.of(
        data,
        groups,
        options=options,
        coefficients=EstimateTable.of(labels, estimates.estimated, maximum.beta, covariance),
        covariance=covariance,
        infinite=tuple(np.flatnonzero(maximum.infinite).tolist()),
        likelihood="partial",
        log_likelihood=log_likelihood,
    )
    blocks = [breslow.block for breslow in breslows]
    return make_model(
        data,
        increments,
        builder.design(constant=blocks, left_out=estimates.relations),
        statistics,
        kind="cox",
        step=step,
        jackknife=jackknife,
        landmark=None,
        **attributes,
    )


def report_problems(labels: Sequence[TermLabel], estimates: CoxEstimates) -> list[str]:
    """Warn of the coefficients that cannot be used, and return the cautions that results carry."""
    pairs = list(zip(labels, estimates.estimated, strict=True))
    known = [label for label, estimated in pairs if estimated]
    unseen = [label for label, estimated in pairs if not (estimated or label in estimates.reasons)]
    # Under a heading with some events, a coefficient that saw none is that of a period.
    seen = {heading for heading, _ in (*known, *estimates.reasons)}
    warn_of_empty(list(dict.fromkeys(heading for heading, _ in unseen if heading not in seen)))
    if in_empty_periods := [label for label in unseen if label[0] in seen]:
        warn(
            f"No events bear on {listed_labels(in_empty_periods, most=10)}, so the coefficient is "
            "NaN. If its period has none, give varying= fewer times for that transition."
        )
    cautions = report_left_out(estimates.reasons)

    if infinite := [known[i] for i in np.flatnonzero(estimates.maximum.infinite)]:
        cautions.append(f"infinite coefficients: {listed_labels(infinite)}")
        warn(
            f"The coefficient of {listed_labels(infinite, most=10)} runs to infinity, as when a "
            "level has no events. Neither it nor its error can be used. Merge levels, or leave "
            "the term out there."
        )
    return cautions
