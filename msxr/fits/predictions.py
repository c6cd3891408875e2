"""What a fitted multi-state model predicts at a profile."""

import xarray as xr

from .._types import (
    Chunks,
    Initial,
    States,
    Table,
    Times,
    ToState,
)
from ..estimators.fitted_model import FittedModel
from ..predict import prediction
from ..predict.profiles import ProfilesLike
from ..predict.question import Question
from .display import Displayed


class Predictions(Displayed):
    """The methods of ``Fit`` that give one quantity at each of some profiles."""

    def __init__(self, fitted: FittedModel) -> None:
        self._fitted = fitted

    def predict(
        self,
        profiles: ProfilesLike | None = None,
        *,
        times: Times | None = None,
        start: Times | None = None,
        elapsed: Times | None = None,
        from_state: States | None = None,
        initial: Initial | None = None,
        to_state: ToState | None = None,
        covariate_path: Table | None = None,
        se: bool = True,
        covariance: bool = False,
        tolerance: float | None = None,
        id: str | None = None,
        chunks: Chunks = "auto",
    ) -> xr.Dataset:
        """The probability of being in each state at ``times``, given the state at ``start``.

        A list keeps its dimension even at length one; a single value drops it, as ``.sel`` does.

        Parameters
        ----------
        profiles
            A ``msxr.grid`` (a dimension for each covariate), a table (one dimension, ``profile``),
            an xarray Dataset (its own dimensions; a missing value gives NaN) or a dict of single
            values. A table may be a file, a Parquet folder or a dask DataFrame of any size. A
            model without covariates needs none.
        times
            On the histories' clock, not from ``start``. None is every event time after ``start``.
            For a parametric model it is 100 equal steps up to the last follow-up.
        start
            When the state is known; events at that very time are not counted. By default it is
            time 0 with any events at 0, or the first entry if there are events before 0. With a
            list, times before a start give NaN.
        elapsed
            On the reset clock, in place of ``start``: the time already spent in ``from_state``.
            There ``times`` count from entry into that state.
        from_state
            The state at ``start``. None is all of them.
        initial
            In place of ``from_state``: a mapping from states to probabilities, or "observed" for
            the states of those under observation just after ``start``, with their sampling error.
        to_state
            The states to report, or named sums of them, such as ``{"alive": ["well", "ill"]}``.
        covariate_path
            Covariates that change: a table with a column ``start``, each of whose rows holds from
            its start until the next. ``profiles`` gives the other covariates.
        se, covariance
            Whether to add delta-method standard errors, and the whole covariance tensor.
        tolerance
            Pool small jumps, so long as estimates and errors stay this near the exact ones, such
            as 1e-4. That is much faster for a large cohort on the forward clock. The default is
            exact.
        id
            The column of a table whose values become a coordinate along ``profile``. By default,
            any named id, patient, patient_id, patid, subject, subject_id, subjid or usubjid.
        chunks
            "auto" computes a small result at once and leaves a large one to dask. None always
            computes. A number of profiles, or a mapping from dimensions to lengths, never does.

        Returns
        -------
        xarray.Dataset
            ``probability``, ``probability_se`` and ``improper`` on (profiles, time, from_state,
            to_state); ``probability_cov`` adds (from_state_2, to_state_2). If the fit could not
            estimate some intensity, ``not_estimable`` marks the answers that rest on it.

        Examples
        --------
        >>> fit = msxr.cox(msxr.datasets.mgus2(), "age + sex")
        >>> profiles = msxr.grid(age=[60, 80], sex="F")
        >>> result = fit.predict(profiles, times=120, from_state="mgus", to_state="death")
        >>> result.probability.values.round(2)
        array([0.31, 0.71])
        """
        question = Question(
            quantity="probability",
            times=times,
            start=start,
            elapsed=elapsed,
            from_state=from_state,
            initial=initial,
            to_state=to_state,
            se=se,
            covariance=covariance,
            tolerance=tolerance,
            id=id,
        )
        return prediction.predict(
            self._fitted, question, profiles, path=covariate_path, chunks=chunks
        )

    def cumulative_intensity(
        self,
        profiles: ProfilesLike | None = None,
        *,
        times: Times | None = None,
        start: Times | None = None,
        elapsed: Times | None = None,
        from_state: States | None = None,
        to_state: ToState | None = None,
        covariate_path: Table | None = None,
        se: bool = True,
        covariance: bool = False,
        id: str | None = None,
        chunks: Chunks = "auto",
    ) -> xr.Dataset:
        """The intensity of each transition, summed over (start, time].

        Returns ``cumulative_intensity`` and ``_se``, laid out as by ``predict``. The diagonal is
        minus the sum of its row, and a pair of states that is no transition has zero. In a state
        that recurs, the diagonal is the intensity of recurrence.

        Examples
        --------
        >>> fit = msxr.aalen_johansen(msxr.datasets.mgus2())
        >>> result = fit.cumulative_intensity(times=120, from_state="mgus")
        >>> result.cumulative_intensity.values.round(2)
        array([-0.9,  0.1,  0.8])
        """
        question = Question(
            quantity="cumulative_intensity",
            times=times,
            start=start,
            elapsed=elapsed,
            from_state=from_state,
            to_state=to_state,
            se=se,
            covariance=covariance,
            id=id,
        )
        return prediction.predict(
            self._fitted, question, profiles, path=covariate_path, chunks=chunks
        )

    def expected_transitions(
        self,
        profiles: ProfilesLike | None = None,
        *,
        times: Times | None = None,
        start: Times | None = None,
        elapsed: Times | None = None,
        from_state: States | None = None,
        initial: Initial | None = None,
        covariate_path: Table | None = None,
        se: bool = True,
        covariance: bool = False,
        tolerance: float | None = None,
        id: str | None = None,
        chunks: Chunks = "auto",
    ) -> xr.Dataset:
        """The expected number of each transition in (start, time]: ∫ P(start, u-) dA(u).

        Without loops this is the crude probability of taking that route, and for a recurrent
        event it is the mean count. Returns ``expected_transitions`` and ``_se`` on a dimension
        ``transition``, with coordinates ``origin`` and ``destination``.

        Examples
        --------
        >>> fit = msxr.aalen_johansen(msxr.datasets.mgus2())
        >>> result = fit.expected_transitions(times=120, from_state="mgus")
        >>> round(result.expected_transitions.sel(transition="mgus -> pcm").item(), 3)
        0.064
        """
        question = Question(
            quantity="expected_transitions",
            times=times,
            start=start,
            elapsed=elapsed,
            from_state=from_state,
            initial=initial,
            se=se,
            covariance=covariance,
            tolerance=tolerance,
            id=id,
        )
        return prediction.predict(
            self._fitted, question, profiles, path=covariate_path, chunks=chunks
        )

    def time_in_state(
        self,
        profiles: ProfilesLike | None = None,
        *,
        times: Times | None = None,
        start: Times | None = None,
        elapsed: Times | None = None,
        from_state: States | None = None,
        initial: Initial | None = None,
        to_state: ToState | None = None,
        covariate_path: Table | None = None,
        discount: float = 0.0,
        se: bool = True,
        covariance: bool = False,
        tolerance: float | None = None,
        id: str | None = None,
        chunks: Chunks = "auto",
    ) -> xr.Dataset:
        """The expected time in each state during (start, time]: ∫ exp(-discount (u - start)) P du.

        ``discount`` is a continuous rate per unit of time. Here a sum in ``to_state`` may have
        weights, such as utilities or costs: ``to_state={"QALY": {"well": 1, "ill": 0.6}}``.
        Returns ``time_in_state`` and ``_se``, laid out as by ``predict``.

        Examples
        --------
        >>> fit = msxr.aalen_johansen(msxr.datasets.mgus2())
        >>> fit.time_in_state(times=120, from_state="mgus").time_in_state.values.round(1)
        array([78.5,  1.4, 40. ])
        """
        question = Question(
            quantity="time_in_state",
            times=times,
            start=start,
            elapsed=elapsed,
            from_state=from_state,
            initial=initial,
            to_state=to_state,
            discount=discount,
            se=se,
            covariance=covariance,
            tolerance=tolerance,
            id=id,
        )
        return prediction.predict(
            self._fitted, question, profiles, path=covariate_path, chunks=chunks
        )

    def kernel(
        self,
        profiles: ProfilesLike | None = None,
        *,
        times: Times | None = None,
        elapsed: Times | None = None,
        from_state: States | None = None,
        to_state: ToState | None = None,
        se: bool = True,
        covariance: bool = False,
        id: str | None = None,
        chunks: Chunks = "auto",
    ) -> xr.Dataset:
        """The semi-Markov kernel Q: the chance that a sojourn ends by ``time``, in ``to_state``.

        For fits on the reset clock. Returns ``kernel`` and ``_se``, laid out as by ``predict``.

        Examples
        --------
        >>> fit = msxr.aalen_johansen(msxr.datasets.mgus2(), clock="reset")
        >>> round(fit.kernel(times=24, from_state="pcm", to_state="death").kernel.item(), 2)
        0.55
        """
        if self._fitted.step is None:
            raise ValueError("Only a semi-Markov model has a kernel. Fit with clock='reset'.")
        question = Question(
            quantity="kernel",
            times=times,
            elapsed=elapsed,
            from_state=from_state,
            to_state=to_state,
            se=se,
            covariance=covariance,
            id=id,
        )
        return prediction.predict(self._fitted, question, profiles, chunks=chunks)
