"""The questions that every fitted multi-state model answers."""

from collections.abc import Mapping
from dataclasses import replace
from math import prod
from os import PathLike
from typing import Any, Self, cast

import numpy as np
import pandas as pd
import xarray as xr

from .._labels import Transition, find_transition
from .._messages import arrow, check_choice, listed
from ..design.matrices import Design
from ..design.model_data import ModelData
from ..engine.query import Quantity
from ..estimators.common.statistics import FitStatistics
from ..estimators.fitted_model import FittedModel
from ..histories.histories import Histories
from ..predict import prediction
from ..predict.at_risk import at_risk
from ..predict.chunking import Chunks
from ..predict.observed_start import with_observed_start
from ..predict.profiles import Grid, Profiles, grid
from ..predict.request import Request, make_request, numbers
from ..tables.reader import as_table
from .display import Displayed

Initial = Mapping[str, float] | str | None
QUANTITIES = ("probability", "time_in_state", "expected_transitions", "cumulative_intensity")


class Fit(Displayed):
    """A fitted multi-state model. Its methods share the options that ``predict`` describes."""

    def __init__(
        self, fitted: FittedModel, statistics: FitStatistics, data: ModelData | None
    ) -> None:
        self._estimate, self._record, self._sample = fitted, statistics, data

    @property
    def states(self) -> tuple[str, ...]:
        """The states, in the order of the results."""
        return self._estimate.states

    @property
    def transitions(self) -> tuple[Transition, ...]:
        """The (from, to) pairs of the graph."""
        return self._estimate.transitions

    def summary(self) -> pd.DataFrame:
        """The estimates as a table."""
        raise NotImplementedError

    def predict(
        self,
        profiles: Any = None,
        *,
        times: Any = None,
        start: Any = 0,
        elapsed: Any = 0,
        from_state: Any = None,
        initial: Initial = None,
        to_state: Any = None,
        covariate_path: Any = None,
        se: bool = True,
        covariance: bool = False,
        chunks: Chunks = "auto",
    ) -> xr.Dataset:
        """The probability of being in each state at ``times``, given the state at ``start``.

        A list keeps its dimension even at length one; a single value drops it, as ``.sel`` does.

        Parameters
        ----------
        profiles
            A ``msxr.grid`` (a dimension for each covariate), a table (one dimension, ``profile``)
            or a dict of single values. A model without covariates needs none.
        times
            On the histories' clock, not from ``start``. None is every event time after ``start``.
        start
            When the state is known. With a list, times before a start give NaN.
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
        chunks
            "auto" computes a small result at once and leaves a large one to dask. None always
            computes. A number of profiles, or a mapping from dimensions to lengths, never does.

        Returns
        -------
        xarray.Dataset
            ``probability``, ``probability_se`` and ``improper`` on (profiles, time, from_state,
            to_state); ``probability_cov`` adds (from_state_2, to_state_2).
        """
        return self._ask("probability", **_arguments(locals()))

    def cumulative_intensity(
        self,
        profiles: Any = None,
        *,
        times: Any = None,
        start: Any = 0,
        elapsed: Any = 0,
        from_state: Any = None,
        to_state: Any = None,
        covariate_path: Any = None,
        se: bool = True,
        covariance: bool = False,
        chunks: Chunks = "auto",
    ) -> xr.Dataset:
        """The intensity of each transition, summed over (start, time].

        Returns ``cumulative_intensity`` and ``_se``, laid out as by ``predict``. The diagonal is
        minus the sum of its row, and a pair of states that is no transition has zero.
        """
        return self._ask("cumulative_intensity", **_arguments(locals()))

    def expected_transitions(
        self,
        profiles: Any = None,
        *,
        times: Any = None,
        start: Any = 0,
        elapsed: Any = 0,
        from_state: Any = None,
        initial: Initial = None,
        covariate_path: Any = None,
        se: bool = True,
        covariance: bool = False,
        chunks: Chunks = "auto",
    ) -> xr.Dataset:
        """The expected number of each transition in (start, time]: ∫ P(start, u-) dA(u).

        Without loops this is the crude probability of taking that route. Returns
        ``expected_transitions`` and ``_se`` on a dimension ``transition``, with coordinates
        ``origin`` and ``destination``.
        """
        return self._ask("expected_transitions", **_arguments(locals()))

    def time_in_state(
        self,
        profiles: Any = None,
        *,
        times: Any = None,
        start: Any = 0,
        elapsed: Any = 0,
        from_state: Any = None,
        initial: Initial = None,
        to_state: Any = None,
        covariate_path: Any = None,
        discount: float = 0.0,
        se: bool = True,
        covariance: bool = False,
        chunks: Chunks = "auto",
    ) -> xr.Dataset:
        """The expected time in each state during (start, time]: ∫ exp(-discount (u - start)) P du.

        ``discount`` is a continuous rate per unit of time. Here a sum in ``to_state`` may have
        weights, such as utilities or costs: ``to_state={"QALY": {"well": 1, "ill": 0.6}}``.
        Returns ``time_in_state`` and ``_se``, laid out as by ``predict``.
        """
        return self._ask("time_in_state", **_arguments(locals()))

    def kernel(
        self,
        profiles: Any = None,
        *,
        times: Any = None,
        elapsed: Any = 0,
        from_state: Any = None,
        to_state: Any = None,
        se: bool = True,
        covariance: bool = False,
        chunks: Chunks = "auto",
    ) -> xr.Dataset:
        """The semi-Markov kernel Q: the chance that a sojourn ends by ``time``, in ``to_state``.

        For fits on the reset clock. Returns ``kernel`` and ``_se``, laid out as by ``predict``.
        """
        if self._estimate.step is None:
            raise ValueError("Only a semi-Markov model has a kernel. Fit with clock='reset'.")
        return self._ask("kernel", **_arguments(locals()))

    def contrast(
        self,
        profiles: Any,
        reference: Any,
        *,
        quantity: str = "probability",
        times: Any = None,
        start: Any = 0,
        elapsed: Any = 0,
        from_state: Any = None,
        initial: Initial = None,
        to_state: Any = None,
        discount: float = 0.0,
        se: bool = True,
        chunks: Chunks = "auto",
    ) -> xr.Dataset:
        """Compare ``profiles`` with ``reference``, allowing for the fit that they share.

        Either may be a grid or a table. A dimension with the same values on both sides pairs them
        off; otherwise the reference's is named ``X_reference``. ``quantity`` is "probability",
        "time_in_state", "expected_transitions" or "cumulative_intensity".

        Returns ``difference`` and ``ratio``, each with ``_se``. A ratio to zero is NaN.
        """
        options = _arguments(locals(), "profiles", "reference", "chunks")
        fitted, request = self._request(**options)
        both = self._profiles(profiles).against(self._profiles(reference))
        result = prediction.predict(fitted, request, both, path=None, chunks=chunks)
        return result.assign_attrs(quantity=quantity)

    def standardize(
        self,
        population: Any,
        *,
        profiles: Any = None,
        reference: Any = None,
        quantity: str = "probability",
        sampling: bool = False,
        times: Any = None,
        start: Any = 0,
        elapsed: Any = 0,
        from_state: Any = None,
        initial: Initial = None,
        to_state: Any = None,
        discount: float = 0.0,
        se: bool = True,
        covariance: bool = False,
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
        """
        options = _arguments(locals(), "population", "profiles", "reference", "sampling", "chunks")
        fitted, request = self._request(**options)
        settings = self._profiles({} if profiles is None else profiles)
        if reference is not None:
            if covariance:
                raise ValueError("A contrast has no covariance tensor. Sum states with to_state=.")
            settings = settings.against(self._profiles(reference))
        result = prediction.standardize(
            fitted, request, settings, as_table(population), sampling=sampling, chunks=chunks
        )
        return result.assign_attrs(quantity=quantity)

    def band(
        self,
        profiles: Any = None,
        *,
        quantity: str = "probability",
        times: Any = None,
        between: tuple[float, float] | None = None,
        start: float = 0,
        elapsed: float = 0,
        from_state: Any = None,
        initial: Initial = None,
        to_state: Any = None,
        discount: float = 0.0,
        kind: str = "equal-precision",
        level: float = 0.95,
        transform: str | None = None,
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
        """
        from ..predict.band import band

        return band(self, **_arguments(locals(), "band"))

    def at_risk(self, times: Any) -> xr.Dataset:
        """The number of subjects under observation in each state that can be left.

        Returns ``at_risk`` on (strata, time, to_state), ready for ``plot_curves(at_risk=...)``.
        A subject counts at the time at which it leaves, and weights are ignored.
        """
        return at_risk(self._rows_for("at_risk"), self._estimate.attributes, times)

    def without(self, *transitions: Transition) -> Self:
        """The same fit with some intensities set to zero, for net and partial crude probabilities.

        These assume that removing a risk leaves the others as they are, which data cannot show.
        """
        if len(transitions) == 1 and all(isinstance(x, tuple | list) for x in transitions[0]):
            transitions = cast(Any, transitions[0])  # one list of them
        if not transitions:
            raise ValueError("Name the transitions to remove, such as without(('ill', 'dead')).")
        fitted, group = self._estimate, self._estimate.increments.group.copy()
        group[[find_transition(item, self.transitions) for item in transitions]] = -1
        removed = listed((arrow(self.transitions[k]) for k in np.flatnonzero(group < 0)), most=999)
        fitted = replace(
            fitted,
            increments=replace(fitted.increments, group=group),
            attributes=fitted.attributes | {"without": removed},
        )
        return type(self)(fitted, self._record, self._sample)

    def simulate(
        self,
        profile: Any = None,
        *,
        subjects: int,
        from_state: Any,
        until: float,
        start: float = 0,
        seed: int | None = 0,
    ) -> Histories:
        """Draw paths from the fitted intensities at one profile, censored at ``until``.

        The paths carry no uncertainty about the fit itself.
        """
        from ..predict.paths import simulate_paths

        return simulate_paths(self, **_arguments(locals(), "simulate_paths"))

    def save(
        self, path: str | PathLike[str], *, histories: bool = False, overwrite: bool = True
    ) -> None:
        """Write the fit to a netCDF file for ``msxr.load``.

        The subjects' rows are written only with ``histories=True``. Residuals, robust errors and
        ``initial="observed"`` need them.
        """
        from ..io.models.model_file import save

        save(self, path, histories=histories, overwrite=overwrite)

    def _heading(self) -> list[str]:
        attributes, statistics = self._estimate.attributes, self._record
        counts = f"{statistics.subjects:,} subjects, {statistics.events.sum():,} events"
        notes = [f"{k}: {attributes[k]}" for k in ("without", "caution") if k in attributes]
        return [f"msxr.{attributes['model']}", f"{counts}; errors: {attributes['errors']}", *notes]

    @property
    def _design(self) -> Design:
        return cast(Design, self._estimate.design)

    def _rows_for(self, purpose: str) -> ModelData:
        if self._sample is None:
            raise ValueError(
                f"{purpose} needs the subjects' rows, and this fit was saved without them. Fit "
                "again, or save with histories=True."
            )
        return self._sample

    def _profiles(self, given: Any) -> Profiles:
        design = self._design
        if given is None and not design.kinds:
            every = Profiles.of(grid(**design.strata.levels), design.variables)
            return replace(every, sparse=prod(every.sizes.values()) > len(design.strata))
        if given is not None and not isinstance(given, Grid | Mapping | pd.Series):
            given = as_table(given)
        return Profiles.of(given, design.variables)

    def _request(self, quantity: str, **options: Any) -> tuple[FittedModel, Request]:
        check_choice("quantity", quantity, (*QUANTITIES, *["kernel"][: bool(self._estimate.step)]))
        if options.get("discount") and quantity != "time_in_state":
            raise ValueError("discount= applies only to quantity='time_in_state'.")
        fitted, initial = self._estimate, options.get("initial")
        if initial is not None and quantity in ("cumulative_intensity", "kernel"):
            raise ValueError(f"The {quantity} belongs to one state. Use from_state=, not initial=.")
        if isinstance(initial, str) and initial == "observed":
            if fitted.step is not None or np.ndim(options["start"]):
                raise ValueError(
                    "initial='observed' needs the forward clock and one start. Otherwise give "
                    "the distribution as a mapping."
                )
            data, start = self._rows_for("initial='observed'"), numbers("start", options["start"])
            fitted, options["initial"] = with_observed_start(fitted, data, start[0])
        return fitted, make_request(fitted, cast(Quantity, quantity), **options)

    def _ask(
        self,
        quantity: str,
        profiles: Any,
        chunks: Chunks,
        covariate_path: Any = None,
        **options: Any,
    ) -> xr.Dataset:
        fitted, request = self._request(quantity, **options)
        if (path := covariate_path) is not None:
            path = pd.DataFrame(path) if isinstance(path, Mapping) else as_table(path)
            profiles = {} if profiles is None else profiles
        chosen = self._profiles(profiles)
        return prediction.predict(fitted, request, chosen, path=path, chunks=chunks)


def _arguments(scope: Mapping[str, Any], *skipped: str) -> dict[str, Any]:
    """A method's arguments from its ``locals()``, to pass on without spelling each one again."""
    return {name: value for name, value in scope.items() if name not in ("self", *skipped)}
