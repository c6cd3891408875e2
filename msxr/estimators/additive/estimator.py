"""The additive models of Aalen, of Lin and Ying, and of McKeague and Sasieni."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._messages import check_whole_number
from ...design.columns import GroupColumns
from ...design.groups import Baselines, Formulas, Group, make_groups, terms_by_group
from ...design.matrices import DesignBuilder
from ...design.model_data import Missing, ModelData
from ...engine.increments import Baseline, Increments
from ...engine.jackknife import AdditiveExposure, Jackknife
from ...histories.histories import Histories
from ..common.fitting import (
    Variance,
    call_text,
    check_coefficients,
    choose_variance,
    errors_text,
    group_numbers,
    make_model,
    shown_variance,
    unless,
    warn_of_empty,
)
from ..common.rank import report_left_out
from ..common.statistics import EstimateTable, FitOptions, FitStatistics, TermLabel
from ..fitted_model import FittedModel
from .baselines import additive_baseline, additive_exposure, coefficient_root
from .columns import ColumnChooser, GroupDesign
from .equations import AdditiveEquations


class _GroupEstimates(NamedTuple):
    """What is kept of one group, once its large arrays are let go."""

    x_block: GroupColumns
    z_block: GroupColumns
    baseline: Baseline
    root: NDArray
    covariance: NDArray
    coefficients: EstimateTable
    effects: EstimateTable
    skipped: NDArray  # columns: time, events, at risk
    exposure: AdditiveExposure | None
    influence: NDArray | None  # (clusters, z) on the whitened coefficients


def fit_additive(
    histories: Histories,
    name: str,
    *,
    varying: Formulas = "1",
    constant: Formulas = "1",
    baselines: Baselines = None,
    min_at_risk: int = 1,
    weights: str | None = None,
    cluster: str | None = None,
    variance: Variance | None = None,
    missing: Missing = "raise",
    clock: str = "forward",
    step: float | None = None,
) -> FittedModel:
    """``name`` is that of the function that users call, whose options these are."""
    if clock == "reset" and name != "aalen":
        raise ValueError(
            "Constant additive effects drift between event times, which the renewal equation "
            "does not take. For clock='reset' use aalen, cox or aalen_johansen."
        )
    check_whole_number("min_at_risk", min_at_risk, 1)
    chosen_variance = choose_variance(variance, weights, cluster, histories)
    attributes: dict[str, Any] = {"errors": errors_text(chosen_variance, weights, cluster)}
    options = FitOptions(chosen_variance, None, weights, cluster, int(min_at_risk), missing)
    data = ModelData.of(histories, clock=clock, weights=weights, cluster=cluster, missing=missing)
    groups = make_groups(histories.transitions, baselines)
    x_terms = terms_by_group(varying, groups, histories.transitions)
    z_terms = terms_by_group(constant, groups, histories.transitions)
    terms = [x + z for x, z in zip(x_terms, z_terms, strict=True)]
    data = data.for_terms(groups, terms)

    builder = DesignBuilder(data, groups, terms)
    chooser, estimates = ColumnChooser(builder, options), []
    coefficients = 0
    for group, x, z in zip(groups, x_terms, z_terms, strict=True):
        estimates.append(_estimate(data, group, chooser.choose(group, x, z), first=coefficients))
        coefficients += len(estimates[-1].root)
        check_coefficients(coefficients)
    increments, jackknife, statistics = _assemble(data, options, groups, estimates)

    if cautions := _report_problems(statistics, chooser.reasons):
        attributes["caution"] = "; ".join(cautions)
    named = {"varying": varying, "constant": constant} if name == "mckeague_sasieni" else {}
    attributes["model"] = call_text(
        name,
        *([] if named else [varying if name == "aalen" else constant]),
        **named,
        baselines=baselines,
        min_at_risk=unless(min_at_risk, 1),
        variance=shown_variance(chosen_variance, weights, cluster, histories),
        weights=weights,
        cluster=cluster,
        missing=unless(missing, "raise"),
        clock=unless(clock, "forward"),
    )
    design = builder.design(
        varying=[each.x_block for each in estimates],
        constant=[each.z_block for each in estimates],
        left_out=chooser.relations,
    )
    return make_model(
        data,
        increments,
        design,
        statistics,
        kind="additive",
        step=step,
        jackknife=jackknife,
        **attributes,
    )


def _estimate(data: ModelData, group: Group, design: GroupDesign, *, first: int) -> _GroupEstimates:
    """``first`` is the place of the group's first constant effect among the model's."""
    equations, x_block, z_block, x_kept, z_kept = design
    x_labels, z_labels = ([(group.name, c.name) for c in b.columns] for b in (x_block, z_block))
    sources, root = equations.beta_sources, coefficient_root(equations)
    covariance = sources.T @ sources
    effects, effect_sources = np.zeros(0), np.zeros((0, 0))
    if x_kept.any():
        effects, effect_sources = equations.aalen_statistics()
    has_events = equations.episodes.event.any()
    return _GroupEstimates(
        # Without events the jumps are none, but keep their width.
        x_block.only(x_kept) if has_events else x_block,
        z_block.only(z_kept),
        additive_baseline(equations, first + np.arange(len(root))),
        root,
        covariance,
        EstimateTable.of(z_labels, z_kept, equations.beta, covariance),
        EstimateTable.of(x_labels, x_kept, effects, effect_sources.T @ effect_sources),
        _skipped_times(equations),
        additive_exposure(data, equations) if equations.robust else None,
        sources / np.diag(root) if equations.robust else None,
    )


def _skipped_times(equations: AdditiveEquations) -> NDArray:
    projection, skipped = equations.projection, equations.skipped
    at, which = np.unique(projection.sets.past[skipped] - 1, return_inverse=True)
    events = np.bincount(which, None if equations.robust else projection.weight[skipped], len(at))
    return np.column_stack([projection.sets.times[at], events, projection.at_risk[at]])


def _assemble(
    data: ModelData,
    options: FitOptions,
    groups: tuple[Group, ...],
    estimates: Sequence[_GroupEstimates],
) -> tuple[Increments, Jackknife | None, FitStatistics]:
    from scipy.linalg import block_diag

    coefficients = EstimateTable.joined([each.coefficients for each in estimates])
    increments = Increments(
        states=len(data.histories.states),
        transitions=data.ends,
        group=group_numbers(groups),
        baselines=(tuple(each.baseline for each in estimates),),
        component=np.zeros(len(data.ends), dtype=int),
        coefficients=coefficients.estimated()[1],
        root=block_diag(*(each.root for each in estimates)),
    )
    # Different transitions have orthogonal martingales, but a cluster can tie them together.
    jackknife, covariance = None, block_diag(*(each.covariance for each in estimates))
    if options.variance == "robust":
        exposures = tuple(each.exposure for each in estimates if each.exposure is not None)
        influence = np.hstack([each.influence for each in estimates if each.influence is not None])
        jackknife, sources = Jackknife((exposures,), influence), influence @ increments.root.T
        covariance = sources.T @ sources
    skipped = [np.insert(each.skipped, 0, g, axis=1) for g, each in enumerate(estimates)]
    statistics = FitStatistics.of(
        data,
        groups,
        options=options,
        coefficients=coefficients,
        covariance=covariance,
        effects=EstimateTable.joined([each.effects for each in estimates]),
        skipped=np.vstack(skipped),
    )
    return increments, jackknife, statistics


def _report_problems(statistics: FitStatistics, reasons: dict[TermLabel, str]) -> list[str]:
    """Warn of the effects that were not estimated, and return the cautions that results carry."""
    with_terms = {
        name for table in (statistics.coefficients, statistics.effects) for name, _ in table.labels
    }
    warn_of_empty(
        [
            group.name
            for group in statistics.groups
            if group.name in with_terms and not statistics.events[:, list(group.members)].any()
        ]
    )
    cautions = report_left_out(reasons)
    if len(statistics.skipped):
        cautions.append(f"{statistics.skipped[:, 2].sum():.0f} events fell at skipped times")
    return cautions
