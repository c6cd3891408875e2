"""The Aalen-Johansen estimator: transition probabilities without covariates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._messages import arrow, check_choice
from ..engine.increments import Increments
from ..engine.loadings import Jackknife
from ..histories.histories import Histories
from .design import Design
from .fit import Fit
from .fitting import (
    call_text,
    errors_text,
    exposure,
    group_numbers,
    make_estimate,
    multinomial_baseline,
    unless,
)
from .groups import Group
from .record import Record
from .risk_sets import RiskSets
from .sample import Sample


class AalenJohansenFit(Fit):
    """A fit from ``msxr.aalen_johansen``. It needs no profiles."""

    def summary(self) -> pd.DataFrame:
        """For each transition, and each group of ``by``: the events, and the last follow-up."""
        estimate, labels = self._estimate, self._design.strata.labels()
        strata, transitions = self._record.events.shape
        last = estimate.follow_up[:, estimate.increments.transitions[:, 0]].ravel()
        table = {name: values.repeat(transitions) for name, values in labels.items()}
        index = [*table.values(), [arrow(t) for t in estimate.transitions] * strata]
        return pd.DataFrame(
            {
                "events": self._record.events.ravel(),
                "follow_up": np.where(last > -np.inf, last, np.nan),
            },
            index=index if labels else index[0],
        ).rename_axis([*labels, "transition"])


def aalen_johansen(
    histories: Histories,
    *,
    by: str | Sequence[str] | None = None,
    variance: str | None = None,
    weights: str | None = None,
    cluster: str | None = None,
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
        jackknife, which does not assume a Markov process; the default with weights or clusters).
    weights
        A covariate with positive case weights. Greenwood and Aalen errors take them as counts.
    cluster
        A covariate that groups subjects who are not independent.
    clock
        "forward" for a Markov model; "reset" for a semi-Markov model, whose intensities depend
        on the time since entry into the current state.
    step
        On the reset clock, the step of the lattice of durations. By default it suits the data.
    """
    if variance is None:
        variance = "greenwood" if weights is None and cluster is None else "robust"
    check_choice("variance", variance, ("greenwood", "aalen", "robust"))
    errors = errors_text(variance, weights, cluster)
    sample = Sample.of(histories, clock=clock, strata=by, weights=weights, cluster=cluster)

    # The ways out of a state share one multinomial baseline, with a component for each.
    origins = sample.ends[:, 0]
    groups = tuple(
        Group(histories.states[state], tuple(np.flatnonzero(origins == state).tolist()))
        for state in np.unique(origins)
    )
    component = np.zeros(len(origins), dtype=int)
    baselines, exposures = [], []
    for group in groups:
        members = list(group.members)
        component[members] = np.arange(len(members))
        by_destination = np.full(len(histories.states) + 1, -1)
        by_destination[sample.ends[members, 1]] = component[members]
        rows = sample.episodes(members[:1]).row
        for own in sample.by_stratum(rows):
            row = rows[own]
            outcome, stop = by_destination[sample.rows.destination[row]], sample.stop[row]
            sets = RiskSets.at(np.unique(stop[outcome >= 0]), sample.start[row], stop)
            baseline, at_risk = multinomial_baseline(
                sets, outcome, sample.weight[row], width=len(members), greenwood=variance != "aalen"
            )
            baselines.append(baseline)
            if variance == "robust":
                exposures.append(exposure(sample, row, sets, outcome, at_risk))

    strata = len(sample.strata)
    increments = Increments(
        len(histories.states),
        sample.ends,
        group_numbers(groups),
        tuple(tuple(baselines[s::strata]) for s in range(strata)),
        component,
    )
    jackknife = None
    if variance == "robust":
        by_stratum = tuple(tuple(exposures[s::strata]) for s in range(strata))
        jackknife = Jackknife(by_stratum, np.zeros((sample.cluster.max() + 1, 0)))
    options = {"variance": variance, "weights": weights, "cluster": cluster, "clock": clock}
    shown = options | {"variance": unless(variance, "greenwood"), "clock": unless(clock, "forward")}
    estimate = make_estimate(
        sample,
        increments,
        Design(sample.strata),
        step=step,
        jackknife=jackknife,
        model=call_text("aalen_johansen", by=by, **shown),
        errors=errors,
    )
    record = Record(len(sample.rows.ids), sample.events(), groups, dict(options))
    return AalenJohansenFit(estimate, record, sample)
