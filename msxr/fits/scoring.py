"""Checking a fit's predictions against histories."""

from collections.abc import Sequence

import xarray as xr

from .._messages import check_whole_number, either_name
from .._types import State, Times, ToState
from ..design.model_data import Missing
from ..estimators.fitted_model import FittedModel
from ..histories.histories import Histories
from ..predict.scored_subjects import ScoreOptions, ScoreTolerance
from ..predict.scores import Validation

DEFAULT_BINS, _MOST_BINS = 10, 100


class Scoring:
    """The methods of ``Fit`` that set its predictions beside what happened."""

    _fitted: FittedModel

    def score(
        self,
        histories: Histories,
        *,
        times: Times,
        from_state: State | None = None,
        start: float | None = None,
        to_state: ToState | None = None,
        censoring_by: str | Sequence[str] | None = None,
        weights: str | None = None,
        cluster: str | None = None,
        missing: Missing = "raise",
        tolerance: ScoreTolerance = "auto",
    ) -> xr.Dataset:
        """The Brier score and the time-dependent AUC of each state's predicted probability.

        Those under observation in ``from_state`` just after ``start`` are scored, with the
        covariates that they then have. The outcome is the state occupied at each time, or for a
        Fine-Gray fit, whether its cause has come first. Those whose outcome is known are weighted
        by the inverse of their chance of not being censored. A gap in observation is a censoring.

        Parameters
        ----------
        histories
            New subjects, with the fit's states and covariates. The fitted ones flatter it; for
            them use ``msxr.cross_validate``.
        times
            On the histories' clock, even for a fit on the reset clock, whose predictions allow
            for the time that each subject has already spent in ``from_state``.
        from_state
            One state. It is needed only if subjects are in several at ``start``.
        start
            One time, at which the predictions are made. The default is that of ``predict``.
        to_state
            The states to score, or named sums of them, as for ``predict``.
        censoring_by
            Covariates on whose levels at ``start`` censoring depends. "from_state" among them
            lets it depend on the state that a subject is in at the moment. Within these groups,
            censoring must be independent of the path and of the model's covariates.
        weights, cluster
            A covariate with sampling weights, and one that groups subjects who are not
            independent. Those of the fit are not carried over.
        missing
            "raise" refuses a missing value. "drop" leaves the subject out, of the weights too.
        tolerance
            As for ``predict``; None is exact. "auto" is 1e-4 where the distinct profiles times
            the fit's event times pass 100 million, and otherwise exact.

        Returns
        -------
        xarray.Dataset
            ``brier``, ``null_brier`` (from predicting the same share for everyone),
            ``scaled_brier`` (1 - brier / null_brier) and ``auc``, each with ``_se``, on
            (time, to_state). The errors allow for the estimated weights, and take the fit as
            given. If nobody or everybody is in a state, the last two are NaN. The attributes
            ``scored``, ``late_entry``, ``gaps`` and ``dropped`` count who was scored, who entered
            too late, who was censored at a gap, and who lacked a value.

        Examples
        --------
        >>> h = msxr.datasets.mgus2()
        >>> fit = msxr.cox(h.query("id <= 700"), "age + sex")
        >>> scores = fit.score(h.query("id > 700"), times=120, to_state="death")
        >>> [round(scores[name].item(), 2) for name in ("brier", "null_brier", "auc")]
        [0.19, 0.24, 0.79]
        """
        options = ScoreOptions(
            times=times,
            from_state=from_state,
            start=start,
            to_state=to_state,
            censoring_by=censoring_by,
            weights=weights,
            cluster=cluster,
            missing=missing,
            tolerance=tolerance,
        )
        return Validation([self._fitted], histories, options).scores()

    def calibration(
        self,
        histories: Histories,
        *,
        times: Times,
        bins: int = DEFAULT_BINS,
        from_state: State | None = None,
        start: float | None = None,
        to_state: ToState | None = None,
        censoring_by: str | Sequence[str] | None = None,
        weights: str | None = None,
        cluster: str | None = None,
        missing: Missing = "raise",
        tolerance: ScoreTolerance = "auto",
        groups: int | None = None,
    ) -> xr.Dataset:
        """The share of subjects in each state, in groups of like predicted probability.

        The subjects, the censoring weights and the other options are those of ``score``.

        Parameters
        ----------
        bins
            How many groups of about equal size to make, for each time and state. Equal
            predictions stay together, and any groups that are left over are NaN.
        groups
            An older name for ``bins``.

        Returns
        -------
        xarray.Dataset
            ``observed_probability`` with ``_se``, the mean ``predicted_probability`` and the
            number of ``subjects``, on (time, to_state, risk_group). Draw it with
            ``.msxr.plot_calibration()``.

        Examples
        --------
        >>> h = msxr.datasets.mgus2()
        >>> result = msxr.cox(h, "age + sex").calibration(h, times=120, bins=3, to_state="death")
        >>> result.observed_probability.values.round(1)
        array([0.3, 0.6, 0.9])
        """
        bins = checked_bins(bins, groups)
        options = ScoreOptions(
            times=times,
            from_state=from_state,
            start=start,
            to_state=to_state,
            censoring_by=censoring_by,
            weights=weights,
            cluster=cluster,
            missing=missing,
            tolerance=tolerance,
        )
        return Validation([self._fitted], histories, options).calibration(bins)


def checked_bins(bins: int, groups: int | None) -> int:
    """The number of groups in a calibration."""
    bins = either_name("bins", bins, "groups", groups, default=DEFAULT_BINS)
    check_whole_number("bins" if groups is None else "groups", bins, 1, _MOST_BINS)
    return bins
