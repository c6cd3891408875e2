"""What a fitted model of panel data holds: its visits, and its intensities at any covariates."""

import numpy as np
from numpy.typing import NDArray

from ..._messages import arrow, listed
from ...engine.increments import Covariates
from ...histories.panel.panel import Panel
from ..fitted_model import FittedModel
from ..parametric.model import TransitionCurve, curves_of
from .pieces import rate_places


def visits_for(fitted: FittedModel, purpose: str) -> Panel:
    """The visits, or an error that says what needed them."""
    if fitted.panel is None:
        raise ValueError(
            f"{purpose} needs the visits, and this fit was saved without them. Fit again, or save "
            "with histories=True."
        )
    return fitted.panel


def active_curves(fitted: FittedModel, purpose: str) -> list[TransitionCurve | None]:
    """Each transition's curve; None where the intensity is zero or has been removed."""
    increments = fitted.increments
    is_kept = increments.group >= 0
    if given := [arrow(fitted.transitions[k]) for k in np.flatnonzero(increments.given & is_kept)]:
        raise ValueError(
            f"{purpose} needs the fitted intensities, but that of {listed(given)} is a given rate. "
            "Ask the fit as it was before with_rates."
        )
    return [curve if kept else None for curve, kept in zip(curves_of(fitted), is_kept, strict=True)]


def intensities(
    curves: list[TransitionCurve | None],
    values: NDArray,
    covariates: Covariates,
    profile: NDArray,
    stop: NDArray,
) -> NDArray:
    """(..., transitions): the intensities just before ``stop``, at the numbered profiles."""
    rates = np.zeros((*np.broadcast_shapes(profile.shape, stop.shape), len(curves)))
    for k, curve in enumerate(curves):
        if curve is not None:
            score = np.einsum("c,cn->n", values[curve.columns], covariates.constant[k])
            log_rate = np.append(values, -np.inf)[rate_places(curve, stop)]
            rates[..., k] = np.exp(log_rate + score[profile])
    return rates
