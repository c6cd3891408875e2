"""The Aalen-Johansen estimator: transition probabilities without covariates."""

from collections.abc import Sequence
from typing import Any, Literal

import xarray as xr

from .._types import Times, ToState
from ..estimators.nonparametric.estimator import fit_aalen_johansen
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
        """
        return pseudo_observations(self._fitted, quantity, times=times, to_state=to_state)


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
    fitted = fit_aalen_johansen(
        histories,
        by=by,
        variance=variance,
        weights=weights,
        cluster=cluster,
        landmark=landmark,
        clock=clock,
        step=step,
    )
    return AalenJohansenFit(fitted)
