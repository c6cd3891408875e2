"""From families and their parameters to a fitted model, whichever likelihood gave them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._labels import Transition, transition_ends
from ...design.columns import GroupColumns
from ...design.matrices import Design
from ...design.model_data import ModelData
from ...engine.increments import Baseline, Increments, Separable, Tabulated
from ..common.statistics import FitStatistics
from ..fitted_model import FittedModel
from .family import Family
from .proportional import Piecewise, Proportional

_COMPLEX_STEP = 1e-30
_LADDER, _SMALL_CUMULATIVE = 10.0 ** -np.arange(20, 300, 20), 1e-3


class TransitionCurve(NamedTuple):
    """One transition's family, and the places of its parameters among those of the model."""

    family: Family
    parameters: NDArray
    columns: NDArray  # of its covariates' coefficients


@dataclass(frozen=True)
class ProportionalSupplier(Separable):
    """Gives the engine a baseline, which it multiplies by each profile's hazard ratio."""

    family: Proportional
    values: NDArray
    parameters: NDArray
    breaks: NDArray
    stepwise: bool

    def amounts(self, edges: NDArray) -> tuple[NDArray, NDArray]:
        with np.errstate(all="ignore"):
            cumulative = self.family.baseline_cumulative(np.maximum(edges, 0.0), self.values)
            return np.diff(cumulative.value), np.diff(cumulative.gradient).T


@dataclass(frozen=True)
class AcceleratedSupplier(Tabulated):
    """Gives the engine each profile's own curve. ``values`` end with the coefficients."""

    family: Family
    values: NDArray
    parameters: NDArray
    breaks: NDArray
    stepwise: bool

    def amounts(
        self, edges: NDArray, z: NDArray, columns: Mapping[str, NDArray], *, slopes: bool
    ) -> tuple[NDArray, NDArray | None]:
        values, beta = np.split(self.values, [self.family.size])
        with np.errstate(all="ignore"):
            score = np.einsum("c,cn->n", beta, z)
            cumulative = self.family.cumulative(np.maximum(edges, 0.0)[:, None], values, score)
            amounts = np.diff(cumulative.value, axis=0)
            if not slopes:
                return amounts, None
            by_curve = np.diff(cumulative.gradient, axis=1).transpose(1, 0, 2)
            # The score moves the location, which is the first parameter.
            return amounts, np.concatenate([by_curve, by_curve[:, :1] * z], axis=1)


def _blank_baseline(columns: NDArray) -> Baseline:
    none, mean = np.zeros((0, 1)), np.zeros((0, len(columns)))
    return Baseline(np.zeros(0), none, np.zeros(0, dtype=int), none, columns, mean=mean)


def baseline_of(curve: TransitionCurve | None, values: NDArray) -> Baseline:
    """``values`` are all of the model's. Without a curve the intensity is zero."""
    if curve is None:
        return _blank_baseline(np.zeros(0, dtype=int))
    family, parameters, columns = curve
    stepwise = isinstance(family, Piecewise)
    breaks = _breaks(family, values[parameters])
    if isinstance(family, Proportional):
        supplier = ProportionalSupplier(family, values[parameters], parameters, breaks, stepwise)
        return Baseline.of(supplier, columns)
    places = np.append(parameters, columns).astype(int)
    return Baseline.of(AcceleratedSupplier(family, values[places], places, breaks, stepwise))


def _breaks(family: Family, values: NDArray) -> NDArray:
    """The times that no step of the engine may cross.

    A hazard that is nearly 1 / t does much of its work before the engine's first step has ended.
    It gets a ladder of still earlier times, down to where its integral is small.
    """
    if isinstance(family, Piecewise):
        return np.array(family.breaks, dtype=float)
    with np.errstate(all="ignore"):
        cumulative = family.cumulative(_LADDER, values, np.zeros(1)).value
    is_large = cumulative > _SMALL_CUMULATIVE
    return _LADDER[: is_large.sum() + 1][::-1] if is_large.any() else np.zeros(0)


def curves_of(fitted: FittedModel) -> list[TransitionCurve | None]:
    """By transition, as they were fitted, even if it has since been removed or given a rate."""
    curves: list[TransitionCurve | None] = []
    for baseline in fitted.increments.baselines[0][: len(fitted.statistics.groups)]:
        supplier = baseline.smooth
        if isinstance(supplier, ProportionalSupplier):
            curves.append(TransitionCurve(supplier.family, supplier.parameters, baseline.columns))
        elif isinstance(supplier, AcceleratedSupplier):
            parameters, columns = np.split(supplier.parameters, [supplier.family.size])
            curves.append(TransitionCurve(supplier.family, parameters, columns))
        else:
            curves.append(None)
    return curves


def without_curves(fitted: FittedModel) -> FittedModel:
    """The regression alone, laid out as a Cox model's is, for the code that the two share."""
    baselines = tuple(
        _blank_baseline(np.zeros(0, dtype=int) if curve is None else curve.columns)
        for curve in curves_of(fitted)
    )
    return replace(fitted, increments=replace(fitted.increments, baselines=(baselines,)))


def reported_estimates(
    curves: Sequence[TransitionCurve | None],
    blocks: Sequence[GroupColumns],
    values: NDArray,
    root: NDArray,
) -> tuple[NDArray, NDArray]:
    """The values as flexsurv gives them, at covariates of zero, and their covariance.

    They keep their places. ``blocks`` has each transition's columns, whose centres are undone.
    """
    reported, reported_root = values.copy(), root.copy()
    for curve, block in zip(curves, blocks, strict=True):
        if curve is None:
            continue
        family, places = curve.family, np.append(curve.parameters, curve.columns).astype(int)
        # A tiny imaginary step gives a derivative without the rounding of a difference.
        moved = []
        for point in values[places] + 1j * _COMPLEX_STEP * np.eye(len(places)):
            centred, beta = np.split(point, [family.size])
            moved.append(family.reported(centred - family.level * (beta @ block.centre), beta))
        reported[places] = moved[0].real
        reported_root[places] = np.transpose(moved).imag / _COMPLEX_STEP @ root[places]
    return reported, reported_root @ reported_root.T


def parametric_model(
    states: tuple[str, ...],
    transitions: tuple[Transition, ...],
    curves: Sequence[TransitionCurve | None],
    values: NDArray,
    root: NDArray,
    *,
    design: Design,
    statistics: FitStatistics,
    follow_up: NDArray,
    attributes: dict[str, str],
    data: ModelData | None = None,
    step: float | None = None,
) -> FittedModel:
    """The covariance of ``values`` is ``root @ root.T``, and they hold at centred covariates."""
    increments = Increments(
        len(states),
        transition_ends(states, transitions),
        group=np.arange(len(transitions)),
        baselines=(tuple(baseline_of(curve, values) for curve in curves),),
        component=np.zeros(len(transitions), dtype=int),
        coefficients=values,
        root=root,
        multiplicative=True,
    )
    return FittedModel(
        kind="parametric",
        states=states,
        transitions=transitions,
        increments=increments,
        design=design,
        statistics=statistics,
        follow_up=follow_up,
        attributes=attributes,
        data=data,
        step=step,
    )
