"""Pseudo-observations from the infinitesimal jackknife of the Aalen-Johansen estimator."""

from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import _limits
from .._messages import check_choice, check_limit, listed, warn, warn_past_follow_up
from .._progress import track
from .._types import Quantity, Times, ToState
from ..design.model_data import ModelData, in_rows
from ..engine.increments import Covariates
from ..engine.solver import Solver
from ..estimators.fitted_model import FittedModel
from ..estimators.nonparametric.estimator import jackknife_by_subject
from ..results.schema import describe
from .observed_start import with_observed_start
from .request import make_request


def pseudo_observations(
    fitted: FittedModel, quantity: Quantity, *, times: Times, to_state: ToState | None
) -> xr.Dataset:
    """The options are those of ``AalenJohansenFit.pseudo_observations``."""
    check_choice("quantity", quantity, ("probability", "time_in_state"))
    if fitted.step is not None:
        raise ValueError("Pseudo-observations need the forward clock. Leave out clock='reset'.")
    if "given" in fitted.attributes:
        raise ValueError(
            "Pseudo-observations stand in for what happened to the subjects, which given rates do "
            "not describe. Ask the fit as it was before with_rates()."
        )
    data = fitted.data_for("pseudo_observations")
    fitted = replace(fitted, jackknife=jackknife_by_subject(fitted, data))
    data = replace(data, cluster=data.rows.subject)
    stratum = _by_subject(data, data.stratum, "group of by=")
    weight = _by_subject(data, data.weight, "weight")
    start = float(data.start.min())
    fitted, initial = with_observed_start(fitted, data, start)
    request = make_request(
        fitted, quantity, times=times, start=start, initial=initial, to_state=to_state
    )
    _warn_of_gaps(fitted, data, request.query.times.max())

    labels = {name: by_stratum[stratum] for name, by_stratum in data.strata.labels().items()}
    if clash := [name for name in labels if name in ("id", *request.coords)]:
        raise ValueError(f"by={listed(clash)} has the name of a dimension. Rename that column.")
    labels = {"id": data.rows.ids, **labels}
    coords = {name: ("id", _storable(values)) for name, values in labels.items()}
    layout = request.layout()
    values = _values(Solver(fitted.increments, request.query, fitted.jackknife), stratum, weight)
    variable = ("id", *layout), values.reshape(len(weight), *layout.values())
    result = xr.Dataset({"pseudo_observation": variable}, coords | request.coords)
    attributes = {name: value for name, value in request.attributes.items() if name != "errors"}
    return describe(result, **attributes, quantity=quantity)


def _values(solver: Solver, stratum: NDArray, weight: NDArray) -> NDArray:
    """(subjects, times, outputs), given each subject's stratum and weight."""
    _, count, _, outputs = solver.query.shape
    size = 8.0 * len(weight) * count * outputs
    check_limit("Bytes of pseudo-observations", size, _limits.EAGER_BYTES, "Ask for fewer times.")
    values, groups = np.empty((len(weight), count, outputs)), np.unique(stratum)
    with track("Pseudo-observations", total=len(groups) * count) as advance:
        for group in groups:
            members, profile = np.flatnonzero(stratum == group), [Covariates(np.array([group]))]
            # A loading is the derivative in a subject's weight, times that weight.
            size_over_weight = weight[members].sum() / weight[members, None, None]
            for _, times, piece in solver.pieces():
                loadings = piece.loadings(piece.derivative(profile, np.ones(1)))[:, 0]
                influence = size_over_weight * loadings[..., members].transpose(2, 0, 1)
                values[np.ix_(members, times)] = piece.values(profile)[0, 0, :, 0] + influence
                advance(len(times))
    return values


def _storable(labels: NDArray) -> NDArray:
    """Labels of one plain type, as netCDF needs."""
    plain = np.array(labels.tolist()) if labels.dtype == object else labels
    return plain if plain.dtype != object and plain.ndim == 1 else np.array([*map(str, labels)])


def _by_subject(data: ModelData, values: NDArray, what: str) -> NDArray:
    subject = data.rows.subject
    first = values[np.searchsorted(subject, np.arange(len(data.rows.ids)))]
    if (changes := values != first[subject]).any():
        raise ValueError(
            f"A pseudo-observation needs one {what} for each subject, but it changes "
            f"{in_rows(data.rows)(changes)}. Use its value at entry."
        )
    return first


def _warn_of_gaps(fitted: FittedModel, data: ModelData, horizon: float) -> None:
    late = (np.diff(data.rows.subject, prepend=-1) > 0) & (data.start > data.start.min())
    if late.any():
        warn(
            f"Entry is delayed {in_rows(data.rows)(late)}, so a regression on these "
            "pseudo-observations can be biased. With landmark=, everyone enters at once."
        )
    last = fitted.follow_up.max(axis=1).min()
    if horizon > last:
        warn_past_follow_up(
            horizon, last, "No transition is estimated after that.", whose=" of a group"
        )
