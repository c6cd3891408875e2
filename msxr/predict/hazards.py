"""The hazards themselves, of a model whose intensities are all smooth curves or given rates."""

from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .._labels import find_transitions
from .._messages import arrow
from .._times import numbers
from .._types import Chunks, Times, TransitionName
from ..engine.increments import Covariates
from ..estimators.fitted_model import FittedModel
from ..estimators.parametric.model import TransitionCurve, curves_of
from ..estimators.rates.model import given_rates
from .extrapolation import even_times
from .gaps import ANY_GAP, has_gaps, unseen_transitions
from .labelling import label
from .profile_inputs import profiles_for
from .profiles import Columns, ProfilesLike
from .state_axes import coordinate

_SECONDS_PER_VALUE = 1e-7
# A hazard's limit at time 0 is read from how it changes between these two times.
_NEAR_ZERO = np.array([[1e-300], [1e-200]])


def hazard(
    fitted: FittedModel,
    given: ProfilesLike | None,
    *,
    reference: ProfilesLike | None,
    times: Times | None,
    transition: TransitionName | list[TransitionName] | None,
    se: bool,
    id: str | None,
    chunks: Chunks,
) -> xr.Dataset:
    """The options are those of ``ParametricFit.hazard``."""
    asked = even_times(fitted, 0.0) if times is None else times
    labels = numbers("times", asked)
    if labels.min() < 0:
        raise ValueError(f"A hazard begins at time 0, but times= has {labels.min():g}.")
    chosen = np.array(find_transitions(transition, fitted.transitions))
    if not len(chosen) or len(set(chosen)) < len(chosen):
        raise ValueError("transition= needs at least one transition, and each only once.")
    is_single = transition is not None and not isinstance(transition, list)
    time_dim, transition_dim = (
        "time" if np.ndim(asked) else None,
        None if is_single else "transition",
    )
    pairs = [fitted.transitions[k] for k in chosen]
    coords = {
        "time": coordinate(time_dim, labels),
        "next_change": coordinate(time_dim, labels),
        "transition": coordinate(transition_dim, [arrow(pair) for pair in pairs]),
        "origin": coordinate(transition_dim, [origin for origin, _ in pairs]),
        "destination": coordinate(transition_dim, [destination for _, destination in pairs]),
    }
    if (last := fitted.follow_up.max()) < np.inf:
        coords["extrapolated"] = coordinate(time_dim, labels > last)
    attributes = fitted.attributes | {"interpolation": "continuous"}

    profiles = profiles_for(fitted.design, given, id=id)
    if reference is not None:
        profiles = profiles.against(profiles_for(fitted.design, reference))
        attributes["quantity"] = "hazard"
    profiles.check_complete(fitted.design)
    dims = time_dim, transition_dim
    task = Hazards(fitted, labels, chosen, dims, se=se, compared=reference is not None)
    gaps = [ANY_GAP] if task.has_gaps else []
    return label(task, profiles, coords, attributes, chunks, narrows=True, gaps=gaps)


class Hazards:
    """The task for blocks of profiles. With ``compared``, it contrasts two sides."""

    def __init__(
        self,
        fitted: FittedModel,
        times: NDArray,
        transitions: NDArray,
        dims: tuple[str | None, str | None],
        *,
        se: bool,
        compared: bool,
    ) -> None:
        self.design, self.increments = fitted.design, fitted.increments
        self.curves, self.rates = curves_of(fitted), given_rates(fitted)
        self.has_gaps, self.unseen = has_gaps(fitted), unseen_transitions(fitted)[0]
        self.times, self.transitions, self.dims = times, transitions, dims
        self.se, self.compared = se, compared

    def narrowed(self, positions: Mapping[Hashable, NDArray]) -> Self:
        task = copy(self)
        task.times = self.times[positions.get("time", slice(None))]
        task.transitions = self.transitions[positions.get("transition", slice(None))]
        return task

    @property
    def variables(self) -> dict[str, dict[str, int]]:
        sizes = zip(self.dims, (len(self.times), len(self.transitions)), strict=True)
        layout = {dim: size for dim, size in sizes if dim}
        estimates = ("difference", "ratio") if self.compared else ("hazard",)
        suffixes = ("", "_se") if self.se else ("",)
        names = [name + suffix for name in estimates for suffix in suffixes]
        return dict.fromkeys([*names, "not_estimable"] if self.has_gaps else names, layout)

    @property
    def seconds(self) -> float:
        return _SECONDS_PER_VALUE * len(self.times) * len(self.transitions)

    def __call__(self, sides: Sequence[Columns], size: int) -> dict[str, NDArray]:
        shape = size, len(self.times), len(self.transitions)
        profiles = [self.design.covariates(side, size) for side in sides]
        leaning = [self.design.unsupported(side, size) for side in sides]
        result = {name: np.empty(shape) for name in self.variables}
        marked = np.zeros(shape, dtype=bool)
        for place, k in enumerate(self.transitions.tolist()):
            with np.errstate(all="ignore"):
                answers = self._answers(k, profiles)
            for by_transition in leaning:
                marked[by_transition.get(k, []), :, place] = True
            marked[:, :, place] |= self.unseen[k]
            for name in result.keys() & answers.keys():
                result[name][:, :, place] = np.nan if self.unseen[k] else answers[name].T
        for name in result:
            if name.endswith("_se"):
                result[name][marked] = np.nan
        return result | {"not_estimable": marked} if self.has_gaps else result

    def _answers(self, k: int, profiles: Sequence[Covariates]) -> dict[str, NDArray]:
        """One transition's variables, as (times, profiles)."""
        (value, loadings), *others = (self._hazard(k, side) for side in profiles)
        if not others:
            return {"hazard": value, "hazard_se": _length(value * loadings)}
        reference, of_reference = others[0]
        ratio = np.where(reference == 0, np.nan, value / reference)
        return {
            "difference": value - reference,
            "difference_se": _length(value * loadings - reference * of_reference),
            "ratio": ratio,
            "ratio_se": ratio * _length(loadings - of_reference),
        }

    def _hazard(self, k: int, profiles: Covariates) -> tuple[NDArray, NDArray]:
        """The hazards (times, n), and their logarithms' loadings on independent unit errors."""
        shape = len(self.times), len(profiles)
        if self.increments.given[k]:
            value = self.rates[k].hazards(self.times, profiles.columns, len(profiles))
            return value, np.full((1, *shape), np.nan)
        curve = self.curves[k] if self.increments.group[k] >= 0 else None
        if curve is None:
            return np.zeros(shape), np.zeros((1, *shape))
        return self._fitted_hazard(curve, profiles.constant[k])

    def _fitted_hazard(self, curve: TransitionCurve, z: NDArray) -> tuple[NDArray, NDArray]:
        family, coefficients = curve.family, self.increments.coefficients
        values = coefficients[curve.parameters]
        score = np.einsum("c,cn->n", coefficients[curve.columns], z)
        times = np.maximum(self.times, _NEAR_ZERO[0])[:, None]
        log_hazard = family.log_hazard(times, values, score)
        value = np.exp(log_hazard.value)
        if (self.times == 0).any():
            nearest, near = family.log_hazard(_NEAR_ZERO, values, score).value
            limit = np.where(nearest > near, np.inf, 0.0)
            value[self.times == 0] = np.where(np.abs(nearest - near) < 1e-9, np.exp(near), limit)
        if not self.se:
            return value, np.zeros((1, *value.shape))
        by_score = np.einsum("p,pmn->mn", family.level, log_hazard.gradient)
        gradient = np.concatenate([log_hazard.gradient, z[:, None] * by_score])
        root = self.increments.root[np.append(curve.parameters, curve.columns).astype(int)]
        # This square root of the same covariance has no more columns than rows.
        loadings = np.einsum("sp,pmn->smn", np.linalg.qr(root.T, mode="r"), gradient)
        return value, np.where(value == 0, 0.0, loadings)


def _length(loadings: NDArray) -> NDArray:
    return np.sqrt(np.einsum("smn,smn->mn", loadings, loadings))
