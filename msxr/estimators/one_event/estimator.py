"""From the rows at risk of one event to their life table."""

from dataclasses import dataclass
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from ..._arrays import places_by_group
from ..._messages import check_choice, listed, warn
from ..._progress import Advance, track
from ...design.covariates import conform
from ...design.model_data import Missing
from ...design.strata import Strata, check_name, covariate
from ...results import schema
from ...tables import columns
from ..common.dropped import DroppedRows
from ..common.risk_sets import RiskSets
from .event_rows import EventRows
from .exposure import HazardExposure, call_at_each_time, check_positive, rates_of
from .influence import SubjectRows
from .life_table import CurveKind, GroupTable, HazardVariance, LifeTable, SurvivalVariance

# Results of these fits use these names, beside those that the schema declares.
_RESULT_NAMES = ("p", "p_2", "censored", "weighted_at_risk")


@dataclass(frozen=True)
class CurveOptions:
    """The options of ``msxr.kaplan_meier`` and ``msxr.nelson_aalen`` that name covariates."""

    by: str | None
    weights: str | None
    missing: Missing
    exposure: HazardExposure | None = None


def fit_kaplan_meier(
    rows: EventRows, options: CurveOptions, *, variance: SurvivalVariance | None
) -> LifeTable:
    if variance is None:
        variance = "greenwood" if options.weights is None else "robust"
    check_choice("variance", variance, get_args(SurvivalVariance))
    table = _tabulate("kaplan_meier", rows, options, variance)
    _warn_of_early_zero(table)
    return table


def fit_nelson_aalen(
    rows: EventRows, options: CurveOptions, *, variance: HazardVariance | None
) -> LifeTable:
    exposure = options.exposure
    if not (exposure is None or isinstance(exposure, str) or callable(exposure)):
        raise TypeError("exposure= takes a column's name, or a function of (time, rows at risk).")
    if variance is None:
        variance = _default_hazard_variance(rows, options)
    check_choice("variance", variance, get_args(HazardVariance))
    if exposure is not None and variance == "tie-corrected":
        raise ValueError(
            "The tie correction needs Y(t) to be a number at risk. With exposure=, leave out "
            "variance=."
        )
    if callable(exposure) and variance == "robust":
        raise ValueError(
            "Robust errors, which are the default with weights=, need each row's part of Y(t) to "
            "be constant. Give exposure= as a column, on rows that are split where it changes. If "
            "the weights count identical subjects, pass variance='aalen'."
        )
    return _tabulate("nelson_aalen", rows, options, variance)


def _default_hazard_variance(rows: EventRows, options: CurveOptions) -> HazardVariance:
    # The other formulas take a subject's events to be independent of each other.
    repeats = rows.recurrent and np.bincount(rows.subject[rows.event]).max(initial=0) > 1
    if options.weights is not None or (repeats and not callable(options.exposure)):
        return "robust"
    return "tie-corrected" if options.exposure is None else "aalen"


def _tabulate(
    kind: CurveKind,
    rows: EventRows,
    options: CurveOptions,
    variance: SurvivalVariance | HazardVariance,
) -> LifeTable:
    _check_options(options)
    is_complete = _is_complete(rows, options)
    dropped = DroppedRows(int((~is_complete).sum()), int(rows.event[~is_complete].sum()))
    rows = rows.take(is_complete)
    weight = _weights(rows, options.weights)
    rows, weight = rows.take(weight > 0), weight[weight > 0]
    rate = rates_of(rows, options.exposure) if isinstance(options.exposure, str) else None

    strata, group = Strata.learn(rows.covariates, options.by, rows.where)
    members = places_by_group(group)
    calls = sum(len(np.unique(rows.stop[member][rows.event[member]])) for member in members)
    with track("Exposure" if callable(options.exposure) else "Counting", total=calls) as advance:
        groups = [
            _group_table(rows, member, weight, rate, options, variance == "robust", advance)
            for member in members
        ]
    return LifeTable(
        kind=kind,
        groups=tuple(groups),
        by=options.by or "",
        levels=np.array(strata.levels[options.by] if options.by else [""]),
        variance=variance,
        weights=options.weights,
        dropped=dropped,
        time_unit=rows.time_unit,
    )


def _check_options(options: CurveOptions) -> None:
    check_choice("missing", options.missing, get_args(Missing))
    if options.weights is not None:
        check_name("weights=", options.weights)
    by = options.by
    if by is None:
        return
    if not isinstance(by, str):
        raise TypeError(f"by= takes one column's name, not {by!r}. Join several into one column.")
    if by in (*schema.COORDINATES, *_RESULT_NAMES) or schema.declared(by):
        raise ValueError(f"by={by!r} is a name that results use themselves. Rename the column.")


def _is_complete(rows: EventRows, options: CurveOptions) -> NDArray:
    """Which rows have a value in every column that the options name."""
    names = [name for name in (options.by, options.weights) if name is not None]
    if isinstance(options.exposure, str):
        names.append(columns.find(rows.covariates, options.exposure, "exposure"))
    is_complete = np.ones(len(rows.stop), dtype=bool)
    for name in names:
        is_missing = covariate(rows.covariates, name).isna().to_numpy()
        if options.missing == "raise" and is_missing.any():
            raise ValueError(
                f"Column {name!r} is missing {rows.where(is_missing)}. Fill the values in, or "
                "leave those rows out with missing='drop'."
            )
        is_complete &= ~is_missing
    if not is_complete.any():
        raise ValueError(f"Every row at risk lacks a value of {listed(names)}. Use other columns.")
    return is_complete


def _weights(rows: EventRows, name: str | None) -> NDArray:
    if name is None:
        return np.ones(len(rows.stop))
    weight = conform(name, covariate(rows.covariates, name), None, rows.where)
    if (weight < 0).any():
        raise ValueError(f"The weight {name!r} is negative {rows.where(weight < 0)}. Correct it.")
    if not weight.any():
        raise ValueError(f"The weight {name!r} is zero for everyone at risk. Use another column.")
    return weight


def _group_table(
    rows: EventRows,
    member: NDArray,
    weights: NDArray,
    rates: NDArray | None,
    options: CurveOptions,
    robust: bool,
    advance: Advance,
) -> GroupTable:
    """The table of the rows at the positions ``member``."""
    start, stop, event = rows.start[member], rows.stop[member], rows.event[member]
    subject, weight = rows.subject[member], weights[member]
    time = np.unique(np.concatenate([start, stop]))
    sets = RiskSets.at(time, start, stop)

    def at_exits(values: NDArray) -> NDArray:
        return np.bincount(sets.past - 1, values, minlength=len(time))

    at_risk, events = sets.count().astype(float), at_exits(event)
    weighted_at_risk, weighted_events = at_risk, events
    if options.weights is not None:
        weighted_events = at_exits(weight * event)
        # Where all at risk have the event the two sums must be equal, whatever their rounding.
        total = np.where(events == at_risk, weighted_events, sets.total(weight))
        weighted_at_risk = np.maximum(total, weighted_events)

    is_jump = events > 0
    row_exposure = weight if rates is None else weight * rates[member]
    exposure = weighted_at_risk
    if options.exposure is not None:
        jumps, exposure = RiskSets.at(time[is_jump], start, stop), np.zeros(len(time))
        if callable(options.exposure):
            exposure[is_jump] = call_at_each_time(
                options.exposure,
                jumps,
                rows.covariates.iloc[member],
                None if options.weights is None else weight,
                advance,
            )
        else:
            exposure[is_jump] = jumps.total(row_exposure)
        check_positive(exposure[is_jump], jumps.times)

    # Without robust errors a weight is a number of identical subjects.
    leaving = (np.diff(subject, append=-1) != 0) * (1.0 if robust else weight)
    subject_rows = SubjectRows(subject, sets.first, sets.past, event, weight, row_exposure)
    return GroupTable(
        time=time,
        at_risk=at_risk if robust else weighted_at_risk,
        events=events if robust else weighted_events,
        leaving=at_exits(leaving),
        censored=at_exits(leaving * ~event),
        weighted_at_risk=weighted_at_risk,
        weighted_events=weighted_events,
        exposure=exposure,
        rows=subject_rows if robust else None,
    )


def _warn_of_early_zero(table: LifeTable) -> None:
    """Under delayed entry the few who are at risk at first may all have the event."""
    emptied = [
        curve.time[(curve.events == curve.at_risk) & (curve.time < curve.last)]
        for curve in table.curves(-np.inf)
    ]
    is_affected = np.array([len(times) > 0 for times in emptied])
    if is_affected.any():
        warn(
            f"Survival falls to zero{table.whose(is_affected)} before everyone has entered: all "
            f"at risk have the event at time {np.concatenate(emptied).max():g}. Condition on "
            "that time or a later one with start=."
        )
