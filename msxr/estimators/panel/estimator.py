"""Constant or piecewise-constant intensities from a panel, by maximum likelihood.

The likelihood is that of Kalbfleisch and Lawless (1985), with dated entries and labels for several
states as in Jackson (2011). One interval may hide any transitions, so all are fitted together.
"""

from dataclasses import replace
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from ..._messages import arrow, check_choice, listed, warn
from ..._progress import track
from ...design.groups import Formulas, make_groups, terms_by_group
from ...design.matrices import DesignBuilder
from ...design.model_data import Missing
from ...histories.panel.panel import Panel, scheme_of
from ..common.dropped import dropped_attribute
from ..common.fitting import call_text, check_coefficients, unless, warn_of_empty
from ..common.rank import listed_labels, report_left_out
from ..common.statistics import EstimateTable, FitOptions, FitStatistics
from ..cox.terms import Common, add_common, refuse_unlike_columns
from ..fitted_model import FittedModel
from ..parametric.choices import (
    Distributions,
    PieceBreaks,
    choices_by_transition,
    special_cases,
)
from ..parametric.model import parametric_model, reported_estimates
from ..parametric.proportional import Piecewise
from .climbing import climb
from .data import direct_pairs, interval_fingerprint, usable_intervals
from .intervals import VisitIntervals, crude_log_rates, moves_of
from .likelihood import PanelLikelihood, TransitionTerms
from .parameters import Parameters, lay_out
from .pieces import make_pieces

# A fitted intensity that is this far from its crude value, in logarithms, is zero or infinite.
_RUNAWAY = 9.0


def fit_panel(
    panel: Panel,
    formula: Formulas,
    *,
    distribution: Distributions,
    breaks: PieceBreaks,
    common: Common,
    missing: Missing,
) -> FittedModel:
    """The options are those of ``msxr.parametric``."""
    check_choice("missing", missing, get_args(Missing))
    scheme, transitions = scheme_of(panel), panel.transitions
    groups = make_groups(transitions, None)
    terms = terms_by_group(formula, groups, transitions)
    terms, sharing = add_common(terms, common, groups, transitions)
    intervals, data, dropped = usable_intervals(panel, terms, missing)
    families = _families(panel, intervals, distribution, breaks)
    builder = DesignBuilder(data, groups, terms)
    designs = [builder.block(*pair) for pair in zip(groups, terms, strict=True)]
    refuse_unlike_columns(groups, [block for block, _ in designs], sharing)
    parameters = lay_out(groups, families, designs, sharing)
    curves, blocks = parameters.curves, parameters.blocks
    check_coefficients(len(parameters.names))

    start = _starting_values(parameters, crude_log_rates(intervals, scheme))
    transition_terms = [
        None if curve is None else TransitionTerms(curve, rows, matrix)
        for curve, rows, matrix in zip(
            curves, data.rows_by_transition, parameters.matrices, strict=True
        )
    ]
    with track("Fitting the panel", total=None) as advance:
        likelihood = PanelLikelihood(
            intervals, moves_of(scheme), transition_terms, len(start), advance
        )
        summit = climb(likelihood, start)

    reported, peaked = reported_estimates(curves, blocks, summit.values, summit.root)
    _, flat = reported_estimates(curves, blocks, summit.values, summit.flat_root)
    # Centring can tie a rate to a coefficient that runs away, so this is judged as reported.
    undetermined = np.diag(flat) > np.diag(peaked)
    table = EstimateTable.of(parameters.labels, parameters.estimated, reported, peaked + flat)
    table.se[np.flatnonzero(parameters.estimated)[undetermined | (not summit.converged)]] = np.nan
    statistics = FitStatistics(
        subjects=data.subjects(),
        events=direct_pairs(panel, intervals)[None],
        groups=groups,
        options=FitOptions("model", missing=missing),
        coefficients=table,
        covariance=peaked + flat,
        infinite=tuple(np.flatnonzero(undetermined).tolist()),
        dropped=dropped,
        first_entry=float(intervals.start.min()),
        likelihood="full",
        # The likelihood is no product over the transitions, so the first holds all of it.
        log_likelihood=np.pad([summit.log_likelihood], (0, len(groups) - 1)),
        fingerprint=interval_fingerprint(panel, intervals),
        families=tuple(special_cases(family) for family in families),
    )

    model = call_text(
        "parametric",
        formula,
        distribution=distribution,
        breaks=breaks,
        common=common,
        missing=unless(missing, "raise"),
    )
    attributes = {
        "model": model,
        "errors": "model-based",
        "time_unit": panel.time_unit,
        "clock": "forward",
    }
    warn_of_empty([arrow(t) for t, family in zip(transitions, families, strict=True) if not family])
    runs_away = likelihood.largest_changes(summit.values - start) > _RUNAWAY
    cautions = report_left_out(parameters.left_out)
    cautions += _report_faults(parameters, undetermined, runs_away, converged=summit.converged)
    if cautions:
        attributes["caution"] = "; ".join(cautions)
    attributes |= dropped_attribute(transitions, dropped, what="intervals")
    fitted = parametric_model(
        panel.states,
        transitions,
        curves,
        summit.values,
        np.hstack([summit.root, summit.flat_root]),
        design=builder.design(constant=blocks, left_out=parameters.relations),
        statistics=statistics,
        follow_up=data.follow_up(),
        attributes=attributes,
    )
    return replace(fitted, kind="panel", panel=panel)


def _families(
    panel: Panel, intervals: VisitIntervals, distribution: Distributions, breaks: PieceBreaks
) -> list[Piecewise | None]:
    choices = choices_by_transition(panel.transitions, distribution, breaks, None)
    if smooth := {choice.distribution for choice in choices} - {"exponential", "piecewise"}:
        raise ValueError(
            f"A Panel cannot be fitted with {listed(sorted(smooth))} intensities. Pass "
            "distribution='exponential' for constant ones, or 'piecewise' with breaks=."
        )
    families = [
        make_pieces(intervals, scheme_of(panel), k, choice.breaks)
        for k, choice in enumerate(choices)
    ]
    if not any(families):
        raise ValueError(
            "Nobody is seen to change state, so every intensity is estimated as zero. Check that "
            "state= names the right column."
        )
    return families


def _starting_values(parameters: Parameters, log_rates: NDArray) -> NDArray:
    """Each transition's crude rate in all its pieces, and no effect of any covariate."""
    start = np.zeros(len(parameters.names))
    for curve, log_rate in zip(parameters.curves, log_rates, strict=True):
        if curve is not None:
            start[curve.parameters] = log_rate
    return start


def _report_faults(
    parameters: Parameters, undetermined: NDArray, runs_away: NDArray, *, converged: bool
) -> list[str]:
    """Warn of the estimates that cannot be used, and return the cautions that results carry.

    ``runs_away`` marks the transitions with a fitted intensity that is as good as zero or infinite.
    """
    names, at_boundary, empty = parameters.names, np.zeros_like(undetermined), []
    for curve, is_extreme in zip(parameters.curves, runs_away, strict=True):
        if curve is None:
            continue
        at_boundary[np.append(curve.parameters, curve.columns)] |= is_extreme
        heading, family = names[curve.parameters[0]][0], curve.family
        empty += [(heading, family.terms[j]) for j in np.flatnonzero(~family.estimated)]
    faults = [] if converged else ["the search did not converge"]
    if boundary := empty + [names[i] for i in np.flatnonzero(undetermined & at_boundary)]:
        faults.append(
            f"on a boundary, with an intensity of 0 or infinity: {listed_labels(boundary)}"
        )
    if confounded := [names[i] for i in np.flatnonzero(undetermined & ~at_boundary)]:
        faults.append(f"the visits cannot tell apart: {listed_labels(confounded)}")
    if faults:
        warn(
            f"The likelihood has no proper maximum; {'; '.join(faults)}. Those estimates have no "
            "standard errors, and what rests on them cannot be trusted. Use fewer transitions or "
            "breaks=, give the transitions named a simpler formula, or share effects with common=."
        )
    return faults
