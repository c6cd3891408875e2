"""The Aalen-Johansen estimator: transition probabilities without covariates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from ..._messages import arrow, check_choice
from ...design.groups import Group
from ...design.matrices import Design
from ...design.model_data import ModelData
from ...engine.increments import Increments
from ...engine.loadings import Jackknife
from ...engine.query import Quantity
from ...fits.multi_state import Fit
from ...histories.histories import Histories
from ...predict import pseudo
from ...predict.request import Request
from ..common.fitting import (
    call_text,
    errors_text,
    exposure,
    group_numbers,
    make_model,
    multinomial_baseline,
    unless,
)
from ..common.risk_sets import RiskSets
from ..common.statistics import FitStatistics
from ..fitted_model import FittedModel
from .landmark import Landmark


class AalenJohansenFit(Fit):
    """A fit from ``msxr.aalen_johansen``. It needs no profiles."""

    def summary(self) -> pd.DataFrame:
        """For each transition, and each group of ``by``: the events, and the last follow-up."""
        fitted, labels = self._estimate, self._design.strata.labels()
        strata, transitions = self._record.events.shape
        last = fitted.follow_up[:, fitted.increments.transitions[:, 0]].ravel()
        table = {name: values.repeat(transitions) for name, values in labels.items()}
        index = [*table.values(), [arrow(t) for t in fitted.transitions] * strata]
        return pd.DataFrame(
            {
                "events": self._record.events.ravel(),
                "follow_up": np.where(last > -np.inf, last, np.nan),
            },
            index=index if labels else index[0],
        ).rename_axis([*labels, "transition"])

    def pseudo_observations(
        self, times: Any, *, quantity: str = "probability", to_state: Any = None
    ) -> xr.Dataset:
        """Each subject's stand-in for an outcome that censoring may hide: θ + n ∂θ/∂w.

        θ is the estimate from the states observed at the first entry (or the landmark), w the
        subject's weight, and n the total weight in its group of ``by``. Without censoring this is
        the subject's own state indicator, or its own time in the state.

        Parameters
        ----------
        times, to_state
            As for ``predict`` and ``time_in_state``.
        quantity
            "probability" or "time_in_state".

        Returns
        -------
        xarray.Dataset
            ``pseudo_observation`` on (id, time, to_state).
        """
        check_choice("quantity", quantity, ("probability", "time_in_state"))
        if self._estimate.step is not None:
            raise ValueError("Pseudo-observations need the forward clock. Leave out clock='reset'.")
        data = self._rows_for("pseudo_observations")
        data = replace(data, cluster=data.rows.subject)
        _, jackknife = _increments(data, self._record.groups, "robust")
        fitted = replace(self._estimate, jackknife=jackknife)
        return pseudo.pseudo_observations(
            fitted, data, cast(Quantity, quantity), times=times, to_state=to_state
        )

    def _request(self, quantity: str, **options: Any) -> tuple[FittedModel, Request]:
        if landmark := Landmark.recorded(self._record.options):
            options = landmark.restrict(quantity, options)
        return super()._request(quantity, **options)


def aalen_johansen(
    histories: Histories,
    *,
    by: str | Sequence[str] | None = None,
    variance: str | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    landmark: tuple[float, Any] | None = None,
    clock: str = "forward",
    step: float | None = None,
) -> AalenJohansenFit:
    """Estimate transition probabilities as the product of I + d / r over the event times.

    Parameters
    ----------
    histories
        The event histories.
    by
        Covariates whose groups are estimated apart. Each becomes a dimension of the results.
    variance
        "greenwood" (multinomial; the default), "aalen" (d / r²), or "robust" (the infinitesimal
        jackknife, which does not assume a Markov process; the default with weights, clusters or
        a landmark).
    weights
        A covariate with positive case weights. Greenwood and Aalen errors take them as counts.
    cluster
        A covariate that groups subjects who are not independent.
    landmark
        A time and a state, or a list of states. Only those who are then in such a state are used,
        which is valid without the Markov assumption. The fit predicts from there and nowhere else.
    clock
        "forward" for a Markov model; "reset" for a semi-Markov model, whose intensities depend
        on the time since entry into the current state.
    step
        On the reset clock, the step of the lattice of durations. By default it suits the data.
    """
    if variance is None:
        plain = weights is None and cluster is None and landmark is None
        variance = "greenwood" if plain else "robust"
    check_choice("variance", variance, ("greenwood", "aalen", "robust"))
    errors = errors_text(variance, weights, cluster)
    options: dict[str, Any] = {"variance": variance, "weights": weights, "cluster": cluster}
    shown = options | {"variance": unless(variance, "greenwood"), "clock": unless(clock, "forward")}
    if landmark is not None and isinstance(histories, Histories):  # else ModelData refuses them
        if clock == "reset":
            raise ValueError("A landmark is a time on the forward clock. Leave out clock='reset'.")
        chosen = Landmark.given(landmark, histories)
        histories, options = chosen.select(histories), options | chosen.options()
        shown["landmark"] = chosen.time, list(chosen.states)
    data = ModelData.of(histories, clock=clock, strata=by, weights=weights, cluster=cluster)

    # The ways out of a state share one multinomial baseline, with a component for each.
    origins = data.ends[:, 0]
    groups = tuple(
        Group(histories.states[state], tuple(np.flatnonzero(origins == state).tolist()))
        for state in np.unique(origins)
    )
    increments, jackknife = _increments(data, groups, variance)
    fitted = make_model(
        data,
        increments,
        Design(data.strata),
        step=step,
        jackknife=jackknife,
        model=call_text("aalen_johansen", by=by, **shown),
        errors=errors,
    )
    statistics = FitStatistics(
        len(data.rows.ids), data.events(), groups, options | {"clock": clock}
    )
    return AalenJohansenFit(fitted, statistics, data)


def _increments(
    data: ModelData, groups: tuple[Group, ...], variance: str
) -> tuple[Increments, Jackknife | None]:
    component = np.zeros(len(data.ends), dtype=int)
    baselines, exposures = [], []
    for group in groups:
        members = list(group.members)
        component[members] = np.arange(len(members))
        by_destination = np.full(len(data.histories.states) + 1, -1)
        by_destination[data.ends[members, 1]] = component[members]
        rows = data.episodes(members[:1]).row
        for own in data.by_stratum(rows):
            row = rows[own]
            outcome, stop = by_destination[data.rows.destination[row]], data.stop[row]
            sets = RiskSets.at(np.unique(stop[outcome >= 0]), data.start[row], stop)
            baseline, at_risk = multinomial_baseline(
                sets, outcome, data.weight[row], width=len(members), greenwood=variance != "aalen"
            )
            baselines.append(baseline)
            if variance == "robust":
                exposures.append(exposure(data, row, sets, outcome, at_risk))

    strata = len(data.strata)
    increments = Increments(
        len(data.histories.states),
        data.ends,
        group_numbers(groups),
        tuple(tuple(baselines[s::strata]) for s in range(strata)),
        component,
    )
    jackknife = None
    if variance == "robust":
        by_stratum = tuple(tuple(exposures[s::strata]) for s in range(strata))
        jackknife = Jackknife(by_stratum, np.zeros((data.cluster.max() + 1, 0)))
    return increments, jackknife
