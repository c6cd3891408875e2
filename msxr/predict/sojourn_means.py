"""The mean length of one stay in a state, under constant or piecewise-constant intensities."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .._times import numbers
from .._types import Chunks, Number
from ..engine.increments import Covariates
from ..estimators.fitted_model import FittedModel
from ..estimators.panel.model import active_curves, intensities
from ..estimators.panel.pieces import all_breaks, rate_places
from .gaps import ANY_GAP, has_gaps, unseen_transitions
from .labelling import label
from .profile_inputs import profiles_for
from .profiles import Columns, ProfilesLike
from .state_axes import coordinate

_SECONDS_PER_VALUE = 3e-7


def mean_sojourn(
    fitted: FittedModel,
    given: ProfilesLike | None,
    *,
    start: Number | None,
    id: str | None,
    chunks: Chunks,
) -> xr.Dataset:
    """The options are those of ``PanelFit.mean_sojourn``."""
    start = 0 if start is None else start
    began = numbers("start", start)
    if np.ndim(start) or began[0] < 0:
        raise ValueError(f"start={start!r} must be one time, of 0 or more.")
    task = SojournMeans(fitted, float(began[0]))
    profiles = profiles_for(fitted.design, given, id=id)
    profiles.check_complete(fitted.design)
    coords = {
        "from_state": coordinate("from_state", [fitted.states[s] for s in task.states]),
        "start": coordinate(None, began),
    }
    gaps = [ANY_GAP] if task.has_gaps else []
    return label(task, profiles, coords, fitted.attributes, chunks, gaps=gaps)


class SojournMeans:
    """The task for blocks of profiles."""

    def __init__(self, fitted: FittedModel, start: float) -> None:
        self.design, self.increments = fitted.design, fitted.increments
        self.curves = active_curves(fitted, "mean_sojourn")
        self.has_gaps, self.unseen = has_gaps(fitted), unseen_transitions(fitted)[0]
        self.origins = self.increments.transitions[: len(self.curves), 0]
        self.states = np.unique(self.origins)
        breaks = all_breaks(self.curves)
        self.edges = np.concatenate([[start], breaks[breaks > start], [np.inf]])

    @property
    def variables(self) -> dict[str, dict[str, int]]:
        names = ["mean_sojourn", "mean_sojourn_se", *(["not_estimable"] if self.has_gaps else [])]
        return {name: {"from_state": len(self.states)} for name in names}

    @property
    def seconds(self) -> float:
        return _SECONDS_PER_VALUE * len(self.edges) * len(self.curves)

    def __call__(self, sides: Sequence[Columns], size: int) -> dict[str, NDArray]:
        covariates = self.design.covariates(sides[0], size)
        leaning = self.design.unsupported(sides[0], size)
        values, stops = self.increments.coefficients, self.edges[1:, None]
        rates = intensities(self.curves, values, covariates, np.arange(size), stops)
        mean, se = np.empty((2, size, len(self.states)))
        marked = np.zeros(mean.shape, dtype=bool)
        for place, state in enumerate(self.states):
            exits = np.flatnonzero(self.origins == state).tolist()
            with np.errstate(all="ignore"):  # A stay that may never end has an infinite mean.
                mean[:, place], slopes = _mean_and_slopes(rates[..., exits].sum(axis=2), self.edges)
                se[:, place] = self._error(exits, slopes[..., None] * rates, covariates)
            for k in exits:
                marked[:, place] |= self.unseen[k] | leaning.get(k, False)
            if self.unseen[exits].any():
                mean[:, place] = np.nan
        se[marked | ~np.isfinite(mean)] = np.nan
        result = {"mean_sojourn": mean, "mean_sojourn_se": se}
        return result | {"not_estimable": marked} if self.has_gaps else result

    def _error(self, exits: list[int], by_log_rate: NDArray, covariates: Covariates) -> NDArray:
        """The delta method, given the slopes (pieces, profiles, transitions) in log intensities."""
        root = self.increments.root
        loadings = np.zeros((by_log_rate.shape[1], root.shape[1]))
        for k in exits:
            if (curve := self.curves[k]) is not None:
                # A rate of zero has a slope of zero, so its place of -1 does no harm.
                places, slopes = rate_places(curve, self.edges[1:]), by_log_rate[..., k]
                loadings += np.einsum("jn,jd->nd", slopes, root[places])
                by_coefficient = covariates.constant[k] * slopes.sum(axis=0)
                loadings += np.einsum("cn,cd->nd", by_coefficient, root[curve.columns])
        return np.linalg.norm(loadings, axis=1)


def _mean_and_slopes(rate: NDArray, edges: NDArray) -> tuple[NDArray, NDArray]:
    """The mean time to leave, and its derivatives in each piece's ``rate`` (pieces, profiles).

    It works backwards: from a piece's start, the mean is the time spent within the piece, and then
    the mean from the next one for those who stay that long.
    """
    from scipy.special import exprel, hyp1f1

    mean, slopes = 1 / rate[-1], np.zeros(rate.shape)
    slopes[-1] = -(mean**2)
    for j in reversed(range(len(rate) - 1)):
        length = edges[j + 1] - edges[j]
        staying = np.exp(-rate[j] * length)
        # This is the integral of u exp(-rate u) over the piece, in a form that holds at rate 0.
        first_moment = length**2 / 2 * hyp1f1(2, 3, -rate[j] * length)
        slopes *= staying
        slopes[j] = -first_moment - length * staying * mean
        mean = length * exprel(-rate[j] * length) + staying * mean
    return mean, slopes
