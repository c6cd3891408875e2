"""Differences, ratios and averages of a fitted multi-state model's predictions."""

import xarray as xr

from .._types import (
    Chunks,
    Initial,
    Quantity,
    States,
    Table,
    Times,
    ToState,
)
from ..predict import prediction
from ..predict.grids import Grid
from ..predict.profiles import ProfilesLike
from ..predict.question import Question
from .predictions import Predictions


class Contrasts(Predictions):
    """The methods of ``Fit`` whose answer joins the predictions at several profiles."""

    def contrast(
        self,
        profiles: ProfilesLike,
        reference: ProfilesLike,
        *,
        quantity: Quantity = "probability",
        times: Times | None = None,
        start: Times | None = None,
        elapsed: Times | None = None,
        from_state: States | None = None,
        initial: Initial | None = None,
        to_state: ToState | None = None,
        discount: float = 0.0,
        se: bool = True,
        tolerance: float | None = None,
        id: str | None = None,
        chunks: Chunks = "auto",
    ) -> xr.Dataset:
        """Compare ``profiles`` with ``reference``, allowing for the fit that they share.

        Either may be a grid or a table. A dimension with the same values on both sides pairs them
        off; otherwise the reference's is named ``X_reference``. ``quantity`` is "probability",
        "time_in_state", "expected_transitions" or "cumulative_intensity".

        Returns ``difference`` and ``ratio``, each with ``_se``. A ratio to zero is NaN.

        Examples
        --------
        >>> fit = msxr.cox(msxr.datasets.mgus2(), "age + sex")
        >>> man, woman = {"age": 70, "sex": "M"}, {"age": 70, "sex": "F"}
        >>> result = fit.contrast(man, woman, times=120, from_state="mgus", to_state="death")
        >>> round(result.difference.item(), 2), round(result.ratio.item(), 2)
        (0.13, 1.26)
        """
        question = Question(
            quantity=quantity,
            times=times,
            start=start,
            elapsed=elapsed,
            from_state=from_state,
            initial=initial,
            to_state=to_state,
            discount=discount,
            se=se,
            tolerance=tolerance,
            id=id,
        )
        return prediction.contrast(self._fitted, question, profiles, reference, chunks=chunks)

    def standardize(
        self,
        population: Table,
        *,
        profiles: ProfilesLike | None = None,
        reference: ProfilesLike | None = None,
        quantity: Quantity = "probability",
        sampling: bool = False,
        times: Times | None = None,
        start: Times | None = None,
        elapsed: Times | None = None,
        from_state: States | None = None,
        initial: Initial | None = None,
        to_state: ToState | None = None,
        discount: float = 0.0,
        se: bool = True,
        covariance: bool = False,
        tolerance: float | None = None,
        chunks: Chunks = "auto",
    ) -> xr.Dataset:
        """Average a prediction over a population (the g-formula).

        Parameters
        ----------
        population
            A table with one row for each subject.
        profiles
            Values to which some covariates are set for everyone, such as
            ``msxr.grid(treated=[0, 1])``.
        reference
            Other such values, or ``{}`` for the population as it is. The result is then the
            ``difference`` and ``ratio`` of the two averages, as from ``contrast``.
        quantity
            As for ``contrast``.
        sampling
            False treats the table as fixed. True adds the variance of drawing it at random. That
            takes its rows as independent, of equal weight, and uncorrelated with the fit's error.

        Examples
        --------
        >>> fit = msxr.cox(msxr.datasets.mgus2(), "age + sex")
        >>> population, sexes = pd.DataFrame({"age": [55, 70, 80]}), msxr.grid(sex=["F", "M"])
        >>> result = fit.standardize(population, profiles=sexes, times=120, from_state="mgus")
        >>> result.probability.sel(to_state="death").values.round(2)
        array([0.48, 0.59])
        """
        if isinstance(population, Grid):
            raise TypeError(
                "standardize first takes the population, a table with a row for each subject. Give "
                "the grid as profiles=, as in standardize(table, profiles=msxr.grid(...))."
            )
        question = Question(
            quantity=quantity,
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
        )
        return prediction.standardize(
            self._fitted,
            question,
            population,
            settings=profiles,
            reference=reference,
            sampling=sampling,
            chunks=chunks,
        )
