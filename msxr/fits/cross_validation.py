"""Checking a way of fitting on the subjects at hand, each predicted by a fit to the others."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from .._messages import check_seed, check_whole_number
from .._progress import track
from .._types import State, Times, ToState
from ..design.model_data import Missing, in_rows
from ..design.strata import check_name
from ..histories.histories import Histories, histories_from_rows, rows_of
from ..histories.rows import Rows
from ..predict.scored_subjects import ScoreOptions, ScoreTolerance, check_histories, columns_at
from ..predict.scores import Validation
from .multi_state import Fit
from .scoring import DEFAULT_BINS, checked_bins


class CrossValidation:
    """The fits from ``msxr.cross_validate``, each of which predicts the fold that it did not see.

    Attributes
    ----------
    fits : tuple of Fit
        One for each fold.
    """

    def __init__(
        self,
        fits: Sequence[Fit],
        histories: Histories,
        fold: NDArray,
        *,
        seed: int,
        cluster: str | None,
    ) -> None:
        self.fits = tuple(fits)
        self._histories, self._fold, self._seed, self._cluster = histories, fold, seed, cluster

    @property
    def fold(self) -> pd.Series:
        """By subject id, the place in ``fits`` of the one that was fitted without the subject."""
        ids = pd.Index(rows_of(self._histories).ids, name="id")
        return pd.Series(self._fold.copy(), ids, name="fold")

    def score(
        self,
        *,
        times: Times,
        from_state: State | None = None,
        start: float | None = None,
        to_state: ToState | None = None,
        censoring_by: str | Sequence[str] | None = None,
        weights: str | None = None,
        missing: Missing = "raise",
        tolerance: ScoreTolerance = "auto",
    ) -> xr.Dataset:
        """As ``Fit.score``, for the predictions of all the folds together.

        The censoring weights come from all subjects. The null model is cross-validated too, and
        the AUC compares subjects within a fold. The errors take the fits as given.

        Examples
        --------
        >>> held_out = msxr.cross_validate(lambda h: msxr.cox(h, "age"), msxr.datasets.mgus2())
        >>> round(held_out.score(times=120, to_state="death").brier.item(), 2)
        0.19
        """
        options = ScoreOptions(
            times=times,
            from_state=from_state,
            start=start,
            to_state=to_state,
            censoring_by=censoring_by,
            weights=weights,
            cluster=self._cluster,
            missing=missing,
            tolerance=tolerance,
        )
        return self._validation(options).scores().assign_attrs(cross_validation=self._design())

    def calibration(
        self,
        *,
        times: Times,
        bins: int = DEFAULT_BINS,
        from_state: State | None = None,
        start: float | None = None,
        to_state: ToState | None = None,
        censoring_by: str | Sequence[str] | None = None,
        weights: str | None = None,
        missing: Missing = "raise",
        tolerance: ScoreTolerance = "auto",
        groups: int | None = None,
    ) -> xr.Dataset:
        """As ``Fit.calibration``, for the predictions of all the folds together.

        Examples
        --------
        >>> held_out = msxr.cross_validate(lambda h: msxr.cox(h, "age"), msxr.datasets.mgus2())
        >>> dict(held_out.calibration(times=120, bins=5).sizes)
        {'to_state': 3, 'risk_group': 5}
        """
        bins = checked_bins(bins, groups)
        options = ScoreOptions(
            times=times,
            from_state=from_state,
            start=start,
            to_state=to_state,
            censoring_by=censoring_by,
            weights=weights,
            cluster=self._cluster,
            missing=missing,
            tolerance=tolerance,
        )
        result = self._validation(options).calibration(bins)
        return result.assign_attrs(cross_validation=self._design())

    def _validation(self, options: ScoreOptions) -> Validation:
        models = [fit._fitted for fit in self.fits]
        return Validation(models, self._histories, options, fold=self._fold)

    def _design(self) -> str:
        return f"{len(self.fits)} folds by {self._cluster or 'subject'}, seed {self._seed}"

    def __repr__(self) -> str:
        model = self.fits[0]._fitted.attributes["model"]
        return f"msxr.cross_validate of {model}\n{len(self._fold):,} subjects; {self._design()}"


def cross_validate(
    model: Callable[[Histories], Fit],
    histories: Histories,
    *,
    folds: int = 10,
    seed: int = 0,
    cluster: str | None = None,
) -> CrossValidation:
    """Deal the subjects into folds at random, and fit a model without each fold in turn.

    Parameters
    ----------
    model
        A function from histories to a fit. Any choice that looks at outcomes, such as of terms,
        belongs inside it.
    histories
        All of a subject's rows go to one fold.
    folds, seed
        One seed gives the same folds for the same subjects, whatever the model.
    cluster
        A covariate, such as the centre, whose subjects stay in one fold. The errors of the scores
        then allow for it too.

    Returns
    -------
    CrossValidation
        Its ``score`` and ``calibration`` check each subject against the fit that left it out.

    Examples
    --------
    >>> h = msxr.datasets.mgus2()
    >>> held_out = msxr.cross_validate(lambda part: msxr.cox(part, "age + sex"), h, folds=5)
    >>> held_out.score(times=[60, 120], to_state="death").auc.values.round(2)
    array([0.69, 0.77])
    """
    if not callable(model):
        raise TypeError(
            "cross_validate first takes a function that fits the model, and then the histories, "
            "as in cross_validate(lambda part: msxr.cox(part, 'age'), histories)."
        )
    check_histories(histories)
    check_seed(seed)
    rows = rows_of(histories)
    fold = _deal(rows, folds, seed, cluster)
    fits = []
    with track("Cross-validating", total=folds) as advance:
        for number in range(folds):
            training = histories_from_rows(
                rows.take(fold[rows.subject] != number),
                histories.states,
                histories.transitions,
                histories.time_unit,
            )
            try:
                fits.append(model(training))
            except Exception as error:
                error.add_note(f"This arose in the fit without fold {number}, of 0 to {folds - 1}.")
                raise
            _check_fit(fits[-1], fits[0])
            advance(1)
    return CrossValidation(fits, histories, fold, seed=seed, cluster=cluster)


def _deal(rows: Rows, folds: int, seed: int, cluster: str | None) -> NDArray:
    """Each subject's fold. It depends on the sorted labels, and not on the order of the table."""
    labels = pd.Series(rows.ids[rows.subject])
    if cluster is not None:
        check_name("cluster=", cluster)
        labels = columns_at(rows, np.arange(len(rows.start)), [cluster])[cluster]
    by_row, distinct = pd.factorize(labels, sort=True)
    unit = by_row[rows.is_first]
    if (is_bad := (by_row < 0) | (by_row != unit[rows.subject])).any():
        raise ValueError(
            f"The cluster {cluster!r} is missing or changes {in_rows(rows)(is_bad)}. Give each "
            "subject one value."
        )
    units = "clusters" if cluster else "subjects"
    check_whole_number("folds", folds, 2, len(distinct), because=f", the number of {units}")
    return (np.random.default_rng(seed).permutation(len(distinct)) % folds)[unit]


def _check_fit(fit: object, first: Fit) -> None:
    if not isinstance(fit, Fit):
        raise TypeError(
            f"The model gave a {type(fit).__name__}. It must return a multi-state fit, such as "
            "that of msxr.cox, or of msxr.aalen_johansen in place of a Kaplan-Meier curve."
        )
    if fit.states != first.states:
        raise ValueError(
            f"The model gave fits with different states, {first.states} and {fit.states}. Make it "
            "keep the states of the histories that it is given."
        )
