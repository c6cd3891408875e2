"""A fitted waiting-time regression: coefficients, tests, weights and predictions."""

from typing import Any

import pandas as pd
import xarray as xr

from .._messages import either_name
from .._types import Chunks, FilePath, State, Times
from ..design.model_data import Missing
from ..estimators.waiting.estimator import fit_waiting_time
from ..estimators.waiting.model import WaitingModel
from ..histories.histories import Histories
from ..io.models import model_file
from ..predict import waiting_results
from ..predict.profiles import ProfilesLike
from ..predict.waiting_results import WaitWeighting
from .display import Displayed


class WaitingTime(Displayed):
    """A regression for the time spent in one state. Made by ``msxr.waiting_time``.

    Every ``time`` counts from entry into the state. Standard errors are the bootstrap's, and are
    left out if the fit has ``draws=0``.
    """

    def __init__(self, model: WaitingModel) -> None:
        self._model = model

    @property
    def covariates(self) -> dict[str, tuple[Any, ...] | None]:
        """What a profile must give: each covariate with its levels, or with None for a number."""
        return self._model.design.levels

    def cumulative_coefficients(self, times: Times | None = None) -> xr.Dataset:
        """The cumulative regression functions B(w).

        Parameters
        ----------
        times : number or list, optional
            By default, every wait that ends in an exit.

        Returns
        -------
        xarray.Dataset
            ``cumulative_coefficient`` and ``cumulative_coefficient_se``, on (time, term). A term
            that was constant among those at risk has NaN.

        Examples
        --------
        >>> h = msxr.datasets.bmt()
        >>> options = {"formula": "age", "draws": 0, "max_weight": 20}
        >>> fit = msxr.waiting_time(h, from_state="chronic GVHD", **options)
        >>> fit.cumulative_coefficients([100, 365]).cumulative_coefficient.dims
        ('time', 'term')
        """
        return waiting_results.cumulative_coefficients(self._model, times)

    def predict(
        self,
        profiles: ProfilesLike | None = None,
        *,
        times: Times | None = None,
        se: bool = True,
        chunks: Chunks = "auto",
    ) -> xr.Dataset:
        """The probability of waiting longer than w: ∏ (1 - z'dB), for covariates held fixed.

        Parameters
        ----------
        profiles : grid, DataFrame or dict, optional
            The formula's covariates, ``entry_time`` included if it is one.
        times : number or list, optional
            By default, every wait that ends in an exit.
        se : bool
        chunks : "auto", None, int or mapping
            As in the multi-state models' ``predict``.

        Returns
        -------
        xarray.Dataset
            ``survival``, ``survival_se`` and ``improper``, which marks values outside [0, 1], on
            the profiles' dimensions and ``time``. If a constant term was left out,
            ``not_estimable`` marks the profiles with another value of it, which are NaN.

        Examples
        --------
        >>> h = msxr.datasets.bmt()
        >>> options = {"formula": "age", "draws": 0, "max_weight": 20}
        >>> fit = msxr.waiting_time(h, from_state="chronic GVHD", **options)
        >>> round(float(fit.predict({"age": 30}, times=365).survival), 1)
        0.7
        """
        return waiting_results.predict(self._model, profiles, times=times, se=se, chunks=chunks)

    def tests(
        self,
        until: float | None = None,
        *,
        weighting: WaitWeighting = "constant",
    ) -> pd.DataFrame:
        """Test each term for no effect, with z = U / se(U) and U = ∫ L dB up to ``until``.

        Parameters
        ----------
        until : float, optional
            By default, the longest wait.
        weighting : {"constant", "at-risk"} or callable
            L(w). "constant" tests B(until) itself. "at-risk" is the share of the stays still at
            risk, which discounts the noisy tail. A function maps an array of waits to L.

        Returns
        -------
        pandas.DataFrame
            ``estimate`` (U), ``se``, ``z`` and the two-sided ``p``, by term.

        Examples
        --------
        >>> h = msxr.datasets.bmt()
        >>> options = {"formula": "age", "draws": 20, "max_weight": 20}
        >>> fit = msxr.waiting_time(h, from_state="chronic GVHD", **options)
        >>> list(fit.tests(365).columns)
        ['estimate', 'se', 'z', 'p']
        """
        return waiting_results.tests(self._model, until, weighting=weighting)

    def summary(self) -> pd.DataFrame:
        """By term: ``tests()`` at the longest wait, and ``z`` and ``p`` of the "at-risk" test.

        If rows were left out for missing values, ``dropped`` counts them.

        Examples
        --------
        >>> h = msxr.datasets.mgus2()
        >>> fit = msxr.waiting_time(h, from_state="pcm", formula="age", draws=20)
        >>> fit.summary().columns.tolist()
        ['estimate', 'se', 'z', 'p', 'at_risk_z', 'at_risk_p']
        """
        return waiting_results.summary(self._model)

    def weights(self) -> xr.Dataset:
        """The censoring weights W among those at risk, at each wait that ends in an exit.

        Returns
        -------
        xarray.Dataset
            ``least_weight``, ``greatest_weight``, ``at_risk``, ``effective_at_risk``, which is
            (Σ W)² / Σ W², and ``estimable``, which is false where the design lacked full rank.

        Examples
        --------
        >>> h = msxr.datasets.bmt()
        >>> options = {"formula": "age", "draws": 0, "max_weight": 20}
        >>> fit = msxr.waiting_time(h, from_state="chronic GVHD", **options)
        >>> int(fit.weights().at_risk[0])
        59
        """
        return waiting_results.weights(self._model)

    def dropped(self) -> pd.DataFrame:
        """The ``rows`` in the state that ``missing="drop"`` left out, and their ``events``.

        Examples
        --------
        >>> h = msxr.datasets.mgus2()
        >>> fit = msxr.waiting_time(h, from_state="pcm", formula="hgb", missing="drop", draws=0)
        >>> fit.dropped()["rows"].sum().item()
        1
        """
        return self._model.dropped.table()

    def save(self, path: FilePath, *, overwrite: bool = True) -> None:
        """Write the fit to a netCDF file that ``msxr.load`` reads.

        Examples
        --------
        >>> h = msxr.datasets.mgus2()
        >>> fit = msxr.waiting_time(h, from_state="pcm", formula="age", draws=0)
        >>> fit.save("waiting.nc")
        >>> msxr.load("waiting.nc").covariates
        {'age': None}
        """
        model_file.save("waiting_time", self._model, path, overwrite=overwrite)

    def _heading(self) -> list[str]:
        model = self._model
        unit = "" if model.time_unit == "unspecified" else f" {model.time_unit}"
        lines = [
            f"Waiting time in {model.state!r} ~ {model.formula}",
            f"{model.subjects:,} subjects, {model.stays:,} stays: {model.exits:,} ended and "
            f"{model.stays - model.exits:,} censored; the longest {model.longest:g}{unit}",
            f"Censoring ~ {model.censoring}: weights from {model.least_weight.min():.4g} to "
            f"{model.greatest_weight.max():.4g}"
            if model.censoring
            else "No censoring weights",
        ]
        if model.truncated:
            lines[-1] += f", truncated for {model.truncated:,} subject(s)"
        if len(skipped := model.time[~model.estimable]):
            lines.append(
                f"{len(skipped):,} exit time(s) skipped for lack of rank, from {skipped[0]:g}"
            )
        if model.dropped.rows:
            lines.append(f"dropped: {model.dropped}")
        if len(model.draws):
            lines.append(f"Errors from {len(model.draws):,} bootstrap draws")
        return [*lines, "Cumulative coefficients at the longest wait:"]


def waiting_time(
    histories: Histories,
    *,
    from_state: State | None = None,
    formula: str = "1",
    censoring: str | None = "from_state",
    draws: int = 200,
    seed: int | None = 0,
    max_weight: float | None = None,
    missing: Missing = "raise",
    progress: bool | None = None,
    state: State | None = None,
) -> WaitingTime:
    """Model the hazard of leaving a state, w after entering it, as β₀(w) + β(w)'z(w).

    The increments of B = ∫ β are (Σ W z z')⁻¹ Σ W z dN. The weight W is one over the subject's
    probability of being still uncensored, which removes the bias that arises when successive
    waits are correlated (Lorenz and Datta, 2015).

    Parameters
    ----------
    histories : Histories
    from_state : label
        The state whose waiting time is modelled. Every exit from it is the event, and so is a
        recurrent event in it, which begins a new wait.
    formula : str
        The covariates, which may change on split rows. ``entry_time`` is the time of entry,
        and ``earlier_visits`` counts the earlier stays.
    censoring : str or None
        The formula of Aalen's model for censoring, on calendar time. "1" is Kaplan-Meier,
        ``from_state`` is the state occupied, and None turns weighting off.
    draws : int
        Bootstrap samples of subjects, each of which refits both models. 0 gives no errors.
    seed : int or None
        The same seed gives the same draws under any dask scheduler.
    max_weight : float, optional
        Truncate weights at this value. Without it, a weight that is not positive is an error.
    missing : {"raise", "drop"}
        "drop" leaves out the rows in the state that lack a covariate of ``formula``, and the
        subjects who lack one of ``censoring``. The fit's ``dropped()`` counts what the state lost.
    progress : bool, optional
        Whether to show progress. By default a terminal or notebook shows it after two seconds.
    state : label, optional
        An older name for ``from_state``.

    Examples
    --------
    >>> h = msxr.datasets.bmt()
    >>> fit = msxr.waiting_time(h, from_state="chronic GVHD", formula="age", draws=0, max_weight=20)
    >>> list(fit.summary().index)
    ['Intercept', 'age']
    """
    from_state = either_name("from_state", from_state, "state", state, default=None)
    if from_state is None:
        raise TypeError("waiting_time needs from_state=, the state whose waiting time is modelled.")
    fitted = fit_waiting_time(
        histories,
        from_state=from_state,
        formula=formula,
        censoring=censoring,
        draws=draws,
        seed=seed,
        max_weight=max_weight,
        missing=missing,
        progress=progress,
    )
    return WaitingTime(fitted)
