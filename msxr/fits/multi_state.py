"""The questions that every fitted multi-state model answers."""

from collections.abc import Sequence
from typing import Self

import pandas as pd
import xarray as xr

from .._labels import Transition
from .._types import (
    BandKind,
    Chunks,
    FilePath,
    Initial,
    Quantity,
    State,
    States,
    Table,
    Times,
    ToState,
    Transform,
    TransitionName,
)
from ..estimators.common.summaries import event_table
from ..estimators.editing import without_transitions
from ..estimators.fitted_model import FittedModel
from ..histories.histories import Histories
from ..io.models import model_file
from ..predict import prediction
from ..predict.at_risk import at_risk
from ..predict.band import band
from ..predict.paths import simulate_paths
from ..predict.profiles import ProfilesLike
from ..predict.question import Question, with_default_start
from ..predict.request import default_start
from .display import Displayed


class Fit(Displayed):
    """A fitted multi-state model. Its methods share the options that ``predict`` describes."""

    def __init__(self, fitted: FittedModel) -> None:
        self._fitted = fitted

    @property
    def states(self) -> tuple[str, ...]:
        """The states, in the order of the results."""
        return self._fitted.states

    @property
    def transitions(self) -> tuple[Transition, ...]:
        """The (from, to) pairs of the graph."""
        return self._fitted.transitions

    @property
    def covariates(self) -> dict[str, tuple[str | float, ...] | None]:
        """What a profile must give: each covariate with its levels, or with None for a number."""
        return self._fitted.design.levels

    def summary(self) -> pd.DataFrame:
        """The coefficients, or for a model with none, each transition's events and follow-up."""
        coefficients = self._fitted.statistics.coefficients
        return coefficients.with_limits(0.95) if coefficients.labels else event_table(self._fitted)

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
            False treats the table as fixed. True adds the variance of drawing it at random.

        Examples
        --------
        >>> fit = msxr.cox(msxr.datasets.mgus2(), "age + sex")
        >>> population, sexes = pd.DataFrame({"age": [55, 70, 80]}), msxr.grid(sex=["F", "M"])
        >>> result = fit.standardize(population, profiles=sexes, times=120, from_state="mgus")
        >>> result.probability.sel(to_state="death").values.round(2)
        array([0.48, 0.59])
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

    def band(
        self,
        profiles: ProfilesLike | None = None,
        *,
        quantity: Quantity = "probability",
        times: Times | None = None,
        between: tuple[float, float] | None = None,
        start: float | None = None,
        elapsed: float | None = None,
        from_state: States | None = None,
        initial: Initial | None = None,
        to_state: ToState | None = None,
        discount: float = 0.0,
        kind: BandKind = "equal-precision",
        level: float = 0.95,
        transform: Transform | None = None,
        draws: int = 1000,
        seed: int = 0,
        chunks: Chunks = "auto",
    ) -> xr.Dataset:
        """Simultaneous confidence bands and pointwise intervals, by the wild bootstrap.

        Parameters
        ----------
        quantity
            As for ``contrast``.
        between
            The first and last time over which each curve's band holds.
        kind
            "equal-precision" or "hall-wellner" weights.
        transform
            The scale on which limits are symmetric; by default the quantity's own.
        draws, seed
            One seed gives the same limits whatever the chunks.

        Returns
        -------
        xarray.Dataset
            The quantity X with ``X_se``, the band ``X_band_lower`` and ``X_band_upper``, and the
            pointwise ``X_lower`` and ``X_upper``.

        Examples
        --------
        >>> fit = msxr.aalen_johansen(msxr.datasets.mgus2())
        >>> band = fit.band(times=120, between=(12, 240), from_state="mgus", to_state="death")
        >>> round(band.probability_band_lower.item(), 1), round(band.probability.item(), 2)
        (0.5, 0.58)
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
        )
        return band(
            self._fitted,
            with_default_start(self._fitted, question),
            profiles,
            between=between,
            kind=kind,
            level=level,
            transform=transform,
            draws=draws,
            seed=seed,
            chunks=chunks,
        )

    def at_risk(self, times: Times) -> xr.Dataset:
        """The number of subjects under observation in each state that can be left.

        Returns ``at_risk`` on (strata, time, to_state), ready for ``plot_curves(at_risk=...)``.
        A subject counts at the time at which it leaves, and weights are ignored.

        Examples
        --------
        >>> fit = msxr.aalen_johansen(msxr.datasets.mgus2())
        >>> fit.at_risk([0, 120]).at_risk.sel(to_state="mgus").values
        array([1384,  424])
        """
        return at_risk(self._fitted.data_for("at_risk"), self._fitted.attributes, times)

    def without(self, *transitions: TransitionName | Sequence[TransitionName]) -> Self:
        """The same fit with some intensities set to zero, for net and partial crude probabilities.

        These assume that removing a risk leaves the others as they are, which data cannot show.

        Examples
        --------
        >>> fit = msxr.aalen_johansen(msxr.datasets.mgus2())
        >>> net = fit.without(("mgus", "death")).predict(times=120, from_state="mgus")
        >>> round(net.probability.sel(to_state="mgus").item(), 2)
        0.9
        """
        return type(self)(without_transitions(self._fitted, transitions))

    def simulate(
        self,
        profile: ProfilesLike | None = None,
        *,
        subjects: int,
        from_state: State,
        until: float,
        start: float | None = None,
        seed: int | None = 0,
    ) -> Histories:
        """Draw paths from the fitted intensities at one profile, censored at ``until``.

        The paths carry no uncertainty about the fit itself.

        Examples
        --------
        >>> fit = msxr.aalen_johansen(msxr.datasets.mgus2())
        >>> fit.simulate(subjects=100, from_state="mgus", until=120).to_long()["id"].nunique()
        100
        """
        return simulate_paths(
            self._fitted,
            profile=profile,
            subjects=subjects,
            from_state=from_state,
            until=until,
            start=default_start(self._fitted) if start is None else start,
            seed=seed,
        )

    def save(self, path: FilePath, *, histories: bool = False, overwrite: bool = True) -> None:
        """Write the fit to a netCDF file for ``msxr.load``.

        The subjects' rows are written only with ``histories=True``. Residuals, robust errors and
        ``initial="observed"`` need them.

        Examples
        --------
        >>> import tempfile
        >>> fit = msxr.aalen_johansen(msxr.datasets.mgus2())
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(f"{folder}/fit.nc")
        ...     msxr.load(f"{folder}/fit.nc").states
        ('mgus', 'pcm', 'death')
        """
        model_file.save(
            self._fitted.kind, self._fitted, path, histories=histories, overwrite=overwrite
        )

    def _heading(self) -> list[str]:
        attributes, statistics = self._fitted.attributes, self._fitted.statistics
        counts = f"{statistics.subjects:,} subjects, {statistics.events.sum():,} events"
        noted = [name for name in ("dropped", "without", "caution") if name in attributes]
        notes = [f"{name}: {attributes[name]}" for name in noted]
        return [f"msxr.{attributes['model']}", f"{counts}; errors: {attributes['errors']}", *notes]
