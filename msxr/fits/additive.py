"""What an additive fit offers beyond predictions."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ..engine.increments import Covariates
from ..engine.solver import Solver
from ..estimators.additive import hypotheses
from ..predict.observed_expected import observed_expected
from ..predict.request import make_request
from ..results.schema import describe
from .multi_state import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import NDArray

INTERCEPT = "Intercept"


class AdditiveFit(Fit):
    """A fit from ``msxr.aalen``, ``msxr.lin_ying`` or ``msxr.mckeague_sasieni``."""

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """By transition and term, a test of no effect: ``se``, ``z`` and the two-sided ``p``.

        A constant effect has a ``coefficient``, per unit of time, with ``lower`` and ``upper``
        limits. A varying one has Aalen's ``statistic`` ∫ L dB, with L = 1 / diag (X'X)⁻¹.
        """
        constant = self._record.coefficients.with_limits(level)
        varying = self._record.effects.z_tests("statistic")
        if not (len(constant) and len(varying)):
            return varying if len(varying) else constant
        order = [group.name for group in self._record.groups]
        table = pd.concat([constant, varying])[["coefficient", "statistic", *constant.columns[1:]]]
        table = table.iloc[
            np.argsort([order.index(name) for name, _ in table.index], kind="stable")
        ]
        return table.set_axis(replace(self._record.effects, labels=tuple(table.index)).index)

    def tests(self) -> pd.DataFrame:
        """Joint tests that the covariates have no effect, for each transition and "overall".

        "varying" combines Aalen's statistics of ``summary()``, and "constant" is the Wald test of
        the constant effects. A model with the two kinds also has "both". Aalen's statistic can
        miss an effect that changes sign: look at ``cumulative_coefficients()`` too.

        Returns
        -------
        pandas.DataFrame
            ``statistic``, ``df`` and ``p``, indexed by (transition, test).
        """
        return hypotheses.no_effect(self)

    def shared_baseline_test(self, *, degree: int = 1) -> pd.DataFrame:
        """Test a Lin-Ying model's shared baselines (Klein-Keiding) against separate ones.

        As for a Cox fit, with differences of intensities in place of their ratios.
        """
        return hypotheses.shared_baselines(self, degree)

    def observed_expected(self, by: str, *, bins: Any = None, times: Any = None) -> xr.Dataset:
        """Cumulative observed and expected events in groups of subjects, as a check of the fit.

        Over everyone the two are equal by construction, and so they are in the levels of a factor
        whose effect varies freely. Events at ``skipped()`` times count in neither.

        Parameters
        ----------
        by
            A covariate, in the model or not, or "from_state". Missing values form a group.
        bins
            Cuts a number into groups: how many, of about equal size, or a list of cut points.
        times
            None is every event time.

        Returns
        -------
        xarray.Dataset
            ``observed``, ``expected``, their difference ``excess``, and ``excess_se``, which allows
            for the estimated effects, on (transition, by, time).
        """
        return observed_expected(self, by, bins, times)

    def plot_coefficients(self, *, level: float = 0.95, ax: Any = None) -> "Axes | NDArray":
        """Draw the constant effects and their intervals, and return the matplotlib axes.

        A model with none has its ``cumulative_coefficients()`` drawn instead.
        """
        from ..plots.forest import plot_forest

        if self._record.coefficients.labels:
            return plot_forest(self._record.coefficients.with_limits(level), ax=ax)
        return self.cumulative_coefficients().msxr.plot_cumulative_coefficients(level=level, ax=ax)

    def skipped(self) -> pd.DataFrame:
        """The event times that added nothing, for lack of rank or of subjects at risk."""
        group, time, events, at_risk = self._record.skipped.T
        names = np.array([own.name for own in self._record.groups])[group.astype(int)]
        counts = {"events": events.astype(int), "at_risk": at_risk.astype(int)}
        return pd.DataFrame({"transition": names, "time": time, **counts})

    def cumulative_coefficients(self, times: Any = None) -> xr.Dataset:
        """The cumulative regression functions B(t) of the baseline and the varying effects.

        Returns ``cumulative_coefficient`` and ``_se`` on (transition, time, term). The intercept
        is the cumulative intensity where every column is zero. A term that a transition lacks is
        NaN.
        """
        fitted, design, groups = self._estimate, self._design, self._record.groups
        request = make_request(fitted, "cumulative_intensity", times=times)
        names = [[INTERCEPT, *(column.name for column in b.columns)] for b in design.varying]
        terms = list(dict.fromkeys(name for own in names for name in own))
        value, se = np.full((2, len(groups), len(request.query.times), len(terms)), np.nan)
        identity = np.eye(len(fitted.states))
        # From the first row at risk, even where that is before time zero.
        earliest = min(
            (b.drift.starts[0] for b in fitted.increments.baselines[0] if b.drift), default=0.0
        )
        earliest = min(earliest, fitted.increments.event_times.min(initial=1.0) - 1.0, 0.0)
        for g, (x_block, z_block) in enumerate(zip(design.varying, design.constant, strict=True)):
            # Each function is the cumulative intensity of a made-up profile.
            k, size = groups[g].members[0], len(names[g])
            x, z = np.eye(size), np.zeros((len(z_block.columns), size))
            x[1:, 0], z[:, 0] = -x_block.centre, -z_block.centre
            only = np.where(np.arange(len(fitted.transitions)) == k, g, -1)
            origin, destination = fitted.increments.transitions[k]
            query = replace(
                request.query,
                starts=np.array([earliest]),
                initial=identity[[origin]],
                readout=identity[[destination]],
            )
            solver = Solver(replace(fitted.increments, group=only), query)
            found = solver.moments([Covariates(np.zeros(size, dtype=int), {k: x}, {k: z})])
            assert found.variance is not None
            where = [terms.index(name) for name in names[g]]
            value[g][:, where] = found.value.reshape(size, -1).T
            se[g][:, where] = np.sqrt(np.maximum(found.variance, 0)).reshape(size, -1).T
        dims = ["transition", "time", "term"]
        coords = {
            name: ("time", np.atleast_1d(request.coords[name][1]))
            for name in ("time", "next_change")
        }
        result = xr.Dataset(
            {"cumulative_coefficient": (dims, value), "cumulative_coefficient_se": (dims, se)},
            {"transition": [group.name for group in groups], "term": terms, **coords},
        )
        return describe(result if request.dims[1] else result.squeeze("time"), **request.attributes)
