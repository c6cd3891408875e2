"""A fitted waiting-time regression: coefficients, tests, weights and predictions."""

from collections.abc import Callable
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from .. import _times
from .._messages import check_choice, warn
from .._times import shaped_numbers
from .._types import Chunks
from ..design.formula import INTERCEPT
from ..estimators.common.statistics import z_test
from ..estimators.waiting.estimator import fit_waiting_time
from ..estimators.waiting.model import WaitingModel
from ..histories.histories import Histories
from ..io.models import model_file
from ..predict.prediction import label
from ..predict.profiles import Profiles
from ..predict.waiting_curves import Curves
from ..results import schema
from .display import Displayed


class WaitingTime(Displayed):
    """A regression for the time spent in one state. Made by ``msxr.waiting_time``.

    Every ``time`` counts from entry into the state. Standard errors are the bootstrap's, and are
    left out if the fit has ``draws=0``.
    """

    def __init__(self, state: WaitingModel) -> None:
        self._state = state

    @property
    def covariates(self) -> dict[str, tuple[Any, ...] | None]:
        """What a profile must give: each covariate with its levels, or with None for a number."""
        return self._state.design.levels

    def cumulative_coefficients(self, times: ArrayLike | None = None) -> xr.Dataset:
        """The cumulative regression functions B(w).

        Parameters
        ----------
        times : number or list, optional
            By default, every wait that ends in an exit.

        Returns
        -------
        xarray.Dataset
            ``cumulative_coefficient`` and ``cumulative_coefficient_se``, on (time, term).
        """
        state, asked = self._state, self._times(times)
        at, dims = self._position(np.atleast_1d(asked)), ("time", "term")

        def cumulative(increments: NDArray) -> NDArray:
            return np.insert(np.cumsum(self._uncentred(increments), axis=-2), 0, 0.0, axis=-2)

        variables = {"cumulative_coefficient": (dims, cumulative(state.increments)[at])}
        if len(state.draws):
            spread = cumulative(state.draws)[:, at].std(axis=0, ddof=1)
            variables["cumulative_coefficient_se"] = dims, spread
        coords = {"time": np.atleast_1d(asked), "term": self._terms()}
        return self._finish(xr.Dataset(variables, coords), asked)

    def predict(
        self,
        profiles: Any = None,
        *,
        times: ArrayLike | None = None,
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
            the profiles' dimensions and ``time``.
        """
        state, asked = self._state, self._times(times)
        chosen = Profiles.of(profiles, state.design.variables)
        chosen.require(state.design.variables)
        chosen.check(state.design.check)
        moments, draws = np.atleast_1d(asked), state.draws if se else state.draws[:0]
        job = Curves(state.design, state.increments, draws, self._position(moments))
        result = label(job, chosen, {"time": (("time",), moments)}, self._attributes(), chunks)
        return self._finish(result, asked)

    def tests(
        self,
        until: float | None = None,
        *,
        weighting: str | Callable[[NDArray], ArrayLike] = "constant",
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
        """
        state = self._state
        if not len(state.draws):
            raise ValueError("A test needs standard errors. Fit with draws=200 or so.")
        end = self._times(state.longest if until is None else until)
        if end.ndim:
            raise TypeError("tests() takes one time. For several, use cumulative_coefficients().")
        weight = self._weighting(weighting) * (np.arange(len(state.time)) < self._position(end))
        estimate = self._uncentred(weight @ state.increments)
        se = self._uncentred(weight @ state.draws).std(axis=0, ddof=1)
        columns = {"estimate": estimate, "se": se, **z_test(estimate, np.where(se > 0, se, np.nan))}
        return pd.DataFrame(columns, pd.Index(self._terms(), name="term"))

    def summary(self) -> pd.DataFrame:
        """By term: ``tests()`` at the longest wait, and ``z`` and ``p`` of the "at-risk" test."""
        state = self._state
        if not len(state.draws):
            total = self._uncentred(state.increments.sum(axis=0))
            return pd.DataFrame({"estimate": total}, pd.Index(self._terms(), name="term"))
        return self.tests().join(self.tests(weighting="at-risk")[["z", "p"]].add_prefix("at_risk_"))

    def weights(self) -> xr.Dataset:
        """The censoring weights W among those at risk, at each wait that ends in an exit.

        Returns
        -------
        xarray.Dataset
            ``least_weight``, ``greatest_weight``, ``at_risk``, ``effective_at_risk``, which is
            (Σ W)² / Σ W², and ``estimable``, which is false where the design lacked full rank.
        """
        state = self._state
        names = "least_weight", "greatest_weight", "at_risk", "effective_at_risk", "estimable"
        variables = {name: ("time", getattr(state, name).copy()) for name in names}
        coords = {"time": state.time, "next_change": ("time", state.time.copy())}
        result = xr.Dataset(variables, coords)
        return schema.describe(result, **self._attributes(), interpolation="continuous")

    def save(self, path: str | PathLike[str], *, overwrite: bool = True) -> None:
        """Write the fit to a netCDF file that ``msxr.load`` reads."""
        model_file.save("waiting_time", self._state, path, overwrite=overwrite)

    def _heading(self) -> list[str]:
        state = self._state
        unit = "" if state.time_unit == "unspecified" else f" {state.time_unit}"
        lines = [
            f"Waiting time in {state.state!r} ~ {state.formula}",
            f"{state.subjects:,} subjects, {state.stays:,} stays: {state.exits:,} ended and "
            f"{state.stays - state.exits:,} censored; the longest {state.longest:g}{unit}",
            f"Censoring ~ {state.censoring}: weights from {state.least_weight.min():.4g} to "
            f"{state.greatest_weight.max():.4g}"
            if state.censoring
            else "No censoring weights",
        ]
        if state.truncated:
            lines[-1] += f", truncated for {state.truncated:,} subject(s)"
        if len(skipped := state.time[~state.estimable]):
            lines.append(
                f"{len(skipped):,} exit time(s) skipped for lack of rank, from {skipped[0]:g}"
            )
        if len(state.draws):
            lines.append(f"Errors from {len(state.draws):,} bootstrap draws")
        return [*lines, "Cumulative coefficients at the longest wait:"]

    def _terms(self) -> list[str]:
        return [INTERCEPT, *(column.name for column in self._state.design.varying[0].columns)]

    def _uncentred(self, coefficients: NDArray) -> NDArray:
        result = coefficients.copy()
        result[..., 0] -= coefficients[..., 1:] @ self._state.design.varying[0].centre
        return result

    def _weighting(self, weighting: Any) -> NDArray:
        state = self._state
        if not callable(weighting):
            check_choice("weighting", weighting, ("constant", "at-risk"))
            return state.at_risk / state.stays if weighting == "at-risk" else np.ones(1)
        values = np.asarray(weighting(state.time.copy()), dtype=float)
        if values.shape not in ((), state.time.shape) or not np.isfinite(values).all():
            raise ValueError("weighting= must return one finite number for each wait it is given.")
        return values

    def _position(self, times: NDArray) -> NDArray:
        return _times.jumps_until(times, self._state.time)

    def _times(self, times: Any) -> NDArray:
        state = self._state
        if times is None:
            return state.time.copy()
        asked = shaped_numbers("times", times)
        if asked.min() < 0:
            raise ValueError(
                f"times= counts from entry into {state.state!r}, so is never negative."
            )
        if _times.align(asked, np.array([state.longest])).max() > state.longest:
            warn(
                f"Time {asked.max():g} is past the longest wait observed, {state.longest:g}. "
                "The estimate there holds its last value."
            )
        return asked

    def _attributes(self) -> dict[str, Any]:
        state = self._state
        found = {"model": "waiting_time", "time_unit": state.time_unit, "state": state.state}
        found |= {"formula": state.formula, "censoring": state.censoring or "none"}
        cap = {"max_weight": state.max_weight} if np.isfinite(state.max_weight) else {}
        return found | cap | {"draws": len(state.draws)}

    def _finish(self, result: xr.Dataset, asked: NDArray) -> xr.Dataset:
        changes = _times.next_change(np.atleast_1d(asked), self._state.time)
        result = result.assign_coords(next_change=("time", changes))
        result = result if asked.ndim else result.squeeze("time")
        return schema.describe(result, **self._attributes(), interpolation="step")


def waiting_time(
    histories: Histories,
    *,
    state: Any,
    formula: str = "1",
    censoring: str | None = "from_state",
    draws: int = 200,
    seed: int | None = 0,
    max_weight: float | None = None,
    progress: bool = False,
) -> WaitingTime:
    """Model the hazard of leaving a state, w after entering it, as β₀(w) + β(w)'z(w).

    The increments of B = ∫ β are (Σ W z z')⁻¹ Σ W z dN. The weight W is one over the subject's
    probability of being still uncensored, which removes the bias that arises when successive
    waits are correlated (Lorenz and Datta, 2015).

    Parameters
    ----------
    histories : Histories
    state : label
        The state whose waiting time is modelled. Every exit from it is the event.
    formula : str
        The covariates, which may change on split rows. ``entry_time`` is the time of entry.
    censoring : str or None
        The formula of Aalen's model for censoring, on calendar time. "1" is Kaplan-Meier,
        ``from_state`` is the state occupied, and None turns weighting off.
    draws : int
        Bootstrap samples of subjects, each of which refits both models. 0 gives no errors.
    seed : int or None
        The same seed gives the same draws under any dask scheduler.
    max_weight : float, optional
        Truncate weights at this value. Without it, a weight that is not positive is an error.
    progress : bool
        Show the bootstrap's progress.
    """
    fitted = fit_waiting_time(
        histories,
        state=state,
        formula=formula,
        censoring=censoring,
        draws=draws,
        seed=seed,
        max_weight=max_weight,
        progress=progress,
    )
    return WaitingTime(fitted)
