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
    Times,
    ToState,
    Transform,
    TransitionName,
)
from ..estimators.common.summaries import dropped_table, event_table, with_dropped
from ..estimators.rates.model import with_rates
from ..estimators.rates.options import RateCovariates, RateOptions, Rates
from ..estimators.removed_risks import without_transitions
from ..histories.histories import Histories
from ..io.models import model_file
from ..predict import prediction
from ..predict.at_risk import at_risk, censorings
from ..predict.band import band
from ..predict.paths import simulate_paths
from ..predict.profiles import ProfilesLike
from ..predict.question import Question, with_default_start
from ..predict.request import default_start
from .contrasts import Contrasts
from .scoring import Scoring


class Fit(Contrasts, Scoring):
    """A fitted multi-state model. Its methods share the options that ``predict`` describes."""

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
        """The coefficients, or for a model with none, each transition's events and follow-up.

        Examples
        --------
        >>> msxr.aalen_johansen(msxr.datasets.mgus2()).summary()["events"].tolist()
        [115, 860, 103]
        """
        coefficients = self._fitted.statistics.coefficients
        if coefficients.labels:
            return with_dropped(self._fitted, coefficients.with_limits(0.95))
        return with_dropped(self._fitted, event_table(self._fitted))

    def dropped(self) -> pd.DataFrame:
        """By transition, the rows and events that ``missing="drop"`` left out.

        Examples
        --------
        >>> fit = msxr.cox(msxr.datasets.mgus2(), "hgb", missing="drop")
        >>> int(fit.dropped().loc["mgus -> pcm", "rows"])
        13
        """
        return dropped_table(self._fitted)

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
            As for ``contrast``, or "kernel" on the reset clock.
        times
            Where to report the limits, which does not change the band. By default, the beginning
            of ``between`` and every event time in it, or 101 even times for a parametric model.
        between
            The first and last time over which each curve's band holds. By default, the whole
            follow-up, which on the reset clock ends at the longest sojourn.
        start, elapsed
            As for ``predict``, but a single value.
        kind
            "equal-precision" or "hall-wellner" weights. The first is proportional to the pointwise
            interval. The second is narrower in the middle and wider at both ends.
        transform
            The scale on which limits are symmetric; by default the quantity's own. For a cumulative
            intensity that cannot be negative, prefer "log".
        draws, seed
            One seed gives the same limits whatever the chunks.

        Returns
        -------
        xarray.Dataset
            The quantity X with ``X_se``, the band ``X_band_lower`` and ``X_band_upper``, and the
            pointwise ``X_lower`` and ``X_upper``.

        Notes
        -----
        The band is NaN outside ``between``, after the follow-up of a step estimate, where the
        estimate is improper, and where its error is zero or not known. A linear Hall-Wellner band
        does cover the time before the first event. Without ``between``, an equal-precision band of
        a step estimate begins once that lies three standard errors inside its range, which takes
        some nine events.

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
        A subject counts at the time at which it leaves. Weights count only where the fit takes
        them as numbers of identical subjects.

        Examples
        --------
        >>> fit = msxr.aalen_johansen(msxr.datasets.mgus2())
        >>> fit.at_risk([0, 120]).at_risk.sel(to_state="mgus").values
        array([1384,  424])
        """
        data = self._fitted.data_for("at_risk")
        return at_risk(data, self._fitted.attributes, times, counted=self._weights_are_counts())

    def censorings(self) -> xr.Dataset:
        """The number of subjects whose observation ends, or breaks off, at each time.

        Returns ``censored`` on (strata, time, to_state), for ``plot_curves(censored=...)``. The
        coordinates ``first_entry`` and ``last_follow_up`` bound each stratum's follow-up.

        Examples
        --------
        >>> fit = msxr.aalen_johansen(msxr.datasets.mgus2())
        >>> int(fit.censorings().censored.sum())
        421
        """
        data = self._fitted.data_for("censorings")
        return censorings(data, self._fitted.attributes, counted=self._weights_are_counts())

    def _weights_are_counts(self) -> bool:
        return self._fitted.statistics.options.variance != "robust"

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

    def with_rates(
        self,
        rates: Rates,
        *,
        attained: str | Sequence[str] = (),
        unit: str | None = None,
        open_ended: bool = False,
        covariates: RateCovariates = (),
        breaks: Sequence[float] | None = None,
    ) -> Self:
        """The same fit with given rates for some transitions, such as a life table for deaths.

        The arguments are those of ``msxr.from_rates``. The given rates are taken as exact, so a
        result has the error that the fitted transitions give it, or NaN if they give it none.

        Examples
        --------
        >>> fit = msxr.aalen_johansen(msxr.datasets.mgus2())
        >>> swapped = fit.with_rates({("pcm", "death"): 0.02})
        >>> round(swapped.predict(times=50, from_state="pcm", to_state="pcm").probability.item(), 3)
        0.368
        """
        options = RateOptions.of(attained, unit, open_ended, covariates, breaks)
        return type(self)(with_rates(self._fitted, rates, options))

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

        The paths carry no uncertainty about the fit itself. Under a step estimate, transitions
        happen at the observed event times, or on the reset clock after the observed durations. A
        profile is refused if an increment is negative, as at most profiles of an additive model, or
        if the jumps out of a state sum past 1. A Cox model avoids that with exponential jumps.

        Examples
        --------
        >>> fit = msxr.aalen_johansen(msxr.datasets.mgus2())
        >>> fit.simulate(subjects=100, from_state="mgus", until=120).to_long()["id"].nunique()
        100
        """
        paths = simulate_paths(
            self._fitted,
            profile=profile,
            subjects=subjects,
            from_state=from_state,
            until=until,
            start=default_start(self._fitted) if start is None else start,
            seed=seed,
        )
        question = Question(
            quantity="probability", times=until, start=start, from_state=from_state, se=False
        )
        prediction.warn_of_gaps_in_paths(self._fitted, question, profile)
        return paths

    def save(self, path: FilePath, *, histories: bool = False, overwrite: bool = True) -> None:
        """Write the fit to a netCDF file for ``msxr.load``.

        The subjects' rows are written only with ``histories=True``. Residuals, robust errors and
        ``initial="observed"`` need them. Every column of the histories is then written, except that
        a Fine-Gray fit writes only those that it uses. Even without the rows, a file can reveal
        single subjects' values.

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
        noted = [name for name in ("dropped", "without", "given", "caution") if name in attributes]
        notes = [f"{name}: {attributes[name]}" for name in noted]
        return [f"msxr.{attributes['model']}", f"{counts}; errors: {attributes['errors']}", *notes]
