"""A parametric model in a model file: its regression as for a Cox model, and then its curves."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ...engine.increments import Baseline
from ...estimators.common.statistics import FitStatistics
from ...estimators.fitted_model import FittedModel, fields_of
from ...estimators.parametric.accelerated import GeneralizedGamma, LogLogistic, LogNormal
from ...estimators.parametric.estimator import TransitionStatistics
from ...estimators.parametric.family import Family
from ...estimators.parametric.model import TransitionCurve, baseline_of, curves_of, without_curves
from ...estimators.parametric.proportional import (
    Gompertz,
    Piecewise,
    ProportionalWeibull,
    Spline,
    Weibull,
)
from . import multi_state
from .contents import NUMBER, Reader, Writer, distinct, indices, require

_CURVE = {
    "family": str,
    "parameters": [int],
    "unit": (None, *NUMBER),
    "breaks": [NUMBER],
    "empty": [int],
    "knots": [NUMBER],
}
LAYOUT = multi_state.LAYOUT | {"curves": [(None, _CURVE)], "notes": (None, [str])}

_WITH_A_UNIT: dict[str, type[ProportionalWeibull] | type[Gompertz]] = {
    "weibull": Weibull,
    "weibull-ph": ProportionalWeibull,
    "gompertz": Gompertz,
}
_PLAIN = {family.name: family for family in (LogNormal(), LogLogistic(), GeneralizedGamma())}


def write(fitted: FittedModel, out: Writer, *, histories: bool) -> dict[str, Any]:
    content = multi_state.write(without_curves(fitted), out, histories=histories)
    out.put(centred_parameter=fitted.increments.coefficients)
    notes, statistics = None, fitted.statistics
    if isinstance(statistics, TransitionStatistics):
        out.put(subjects_at_risk=statistics.at_risk)
        notes = statistics.notes
    curves = [None if curve is None else _write_curve(curve) for curve in curves_of(fitted)]
    return content | {"curves": curves, "notes": notes}


def _write_curve(curve: TransitionCurve) -> dict[str, Any]:
    family: Any = curve.family
    named = {"family": family.name, "parameters": curve.parameters.tolist()}
    return named | {"unit": None, "breaks": [], "empty": [], "knots": []} | asdict(family)


def read(content: dict[str, Any], source: Reader) -> FittedModel:
    regression = multi_state.read(content | {"kind": "multi_state"}, source)
    increments, statistics = regression.increments, regression.statistics
    transitions = len(regression.transitions)
    apart = [group.members for group in statistics.groups] == [(k,) for k in range(transitions)]
    blocks = len(regression.design.constant) == transitions and not regression.design.varying
    is_plain = len(increments.baselines) == 1 and not len(increments.event_times)
    require(apart and blocks and is_plain, "the design is of another kind")
    require(len(content["curves"]) == transitions, "'curves' does not match 'transitions'")
    values = source.finite("centred_parameter", len(increments.coefficients))
    baselines = tuple(
        baseline_of(_read_curve(curve, blank, len(values)), values)
        for curve, blank in zip(content["curves"], increments.baselines[0], strict=True)
    )
    if content["notes"] is not None:
        require(len(content["notes"]) == transitions, "'notes' does not match 'transitions'")
        statistics = TransitionStatistics(
            **fields_of(statistics, FitStatistics),
            at_risk=source.finite("subjects_at_risk", transitions),
            notes=tuple(content["notes"]),
        )
    return replace(
        regression,
        kind=content["kind"],
        increments=replace(increments, baselines=(baselines,), coefficients=values),
        statistics=statistics,
    )


def _read_curve(
    content: dict[str, Any] | None, blank: Baseline, size: int
) -> TransitionCurve | None:
    if content is None:
        require(not len(blank.columns), "a transition has coefficients but no curve")
        return None
    family = _read_family(content)
    parameters = indices(distinct(content["parameters"], "'parameters'"), size, "'parameters'")
    require(0 < len(parameters) == family.size, "'parameters' does not match its family")
    return TransitionCurve(family, parameters, blank.columns)


def _read_family(content: dict[str, Any]) -> Family:
    name = content["family"]
    if name == Piecewise.name:
        breaks = _rising([0, *content["breaks"]], "'breaks'")[1:]
        empty = indices(content["empty"], len(breaks) + 1, "'empty'")
        return Piecewise(breaks, tuple(empty.tolist()))
    if name == Spline.name:
        require(len(content["knots"]) >= 2, "'knots' is too short")
        return Spline(_rising(content["knots"], "'knots'"))
    if name in _WITH_A_UNIT:
        require(0 < (content["unit"] or 0) < np.inf, "'unit' is not positive")
        return _WITH_A_UNIT[name](float(content["unit"]))
    require(name in _PLAIN, f"the family {name!r} is not known")
    return _PLAIN[name]


def _rising(values: list[float], name: str) -> tuple[float, ...]:
    require(np.isfinite(values).all() and (np.diff(values) > 0).all(), f"{name} does not rise")
    return tuple(map(float, values))
