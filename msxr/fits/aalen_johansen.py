"""The Aalen-Johansen estimator: transition probabilities without covariates."""

from collections.abc import Sequence
from typing import Literal

import pandas as pd
import xarray as xr

from .._types import Clock, State, Times, ToState
from ..design.model_data import Missing
from ..estimators.nonparametric.estimator import JohansenVariance, fit_aalen_johansen
from ..estimators.nonparametric.gray import gray_test
from ..estimators.nonparametric.landmark import LandmarkLike
from ..histories.histories import Histories
from ..predict.pseudo import pseudo_observations
from .multi_state import Fit


class AalenJohansenFit(Fit):
    """A fit from ``msxr.aalen_johansen``. It needs no profiles."""

    def pseudo_observations(
        self,
        times: Times,
        *,
        quantity: Literal["probability", "time_in_state"] = "probability",
        to_state: ToState | None = None,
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

        Examples
        --------
        >>> fit = msxr.aalen_johansen(msxr.datasets.mgus2())
        >>> fit.pseudo_observations([60, 120]).pseudo_observation.shape
        (1384, 2, 3)
        """
        return pseudo_observations(self._fitted, quantity, times=times, to_state=to_state)

    def gray_test(
        self, *, rho: float = 0.0, from_state: State | None = None, strata: str | None = None
    ) -> pd.DataFrame:
        """Gray's test that the groups of ``by=`` have the same cumulative incidence of each cause.

        It needs competing risks without delayed entry, sampling weights or clusters. Censoring may
        differ between the groups.

        Parameters
        ----------
        rho
            Weight each event time by (1 - F(t-)) to this power, where F is the pooled incidence.
            A positive power stresses early differences, and a negative one late differences.
        from_state
            In a larger model, the state in which everyone starts. The causes are then the first
            transitions out of it, and whatever follows them is ignored.
        strata
            A covariate within whose levels the groups are compared.

        Returns
        -------
        pandas.DataFrame
            The chi-square ``statistic``, ``df`` and ``p``, with a row for each cause.

        Examples
        --------
        >>> fit = msxr.aalen_johansen(msxr.datasets.mgus2(), by="sex")
        >>> fit.gray_test(from_state="mgus").p.round(3).to_dict()
        {'pcm': 0.274, 'death': 0.001}
        """
        return gray_test(self._fitted, rho=rho, from_state=from_state, strata=strata)


def aalen_johansen(
    histories: Histories,
    *,
    by: str | Sequence[str] | None = None,
    variance: JohansenVariance | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    landmark: LandmarkLike | None = None,
    clock: Clock = "forward",
    step: float | None = None,
    missing: Missing = "raise",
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
        jackknife, which does not assume a Markov process; the default with weights, clusters,
        a landmark or a recurrent event).
    weights
        A covariate with case weights. Greenwood and Aalen errors take them as counts of identical
        subjects. Rows with a weight of zero are left out.
    cluster
        A covariate that groups subjects who are not independent.
    landmark
        A time and a state, or a list of states. Only those who are then in such a state are used,
        which is valid without the Markov assumption. The fit predicts from there and nowhere else.
        With several states, the subjects are pooled and start from their observed distribution.
    clock
        "forward" for a Markov model; "reset" for a semi-Markov model, whose intensities depend
        on the time since entry into the current state.
    step
        On the reset clock, the step of the lattice of durations. By default it suits the data.
    missing
        "raise" refuses rows that lack a group, a weight or a cluster. "drop" leaves them out, and
        the fit's ``dropped()`` counts them.

    Examples
    --------
    >>> fit = msxr.aalen_johansen(msxr.datasets.mgus2())
    >>> fit.predict(times=120, from_state="mgus").probability.values.round(2)
    array([0.4 , 0.01, 0.58])
    """
    fitted = fit_aalen_johansen(
        histories,
        by=by,
        variance=variance,
        weights=weights,
        cluster=cluster,
        landmark=landmark,
        clock=clock,
        step=step,
        missing=missing,
    )
    return AalenJohansenFit(fitted)
