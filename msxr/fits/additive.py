"""What an additive fit offers beyond predictions."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ..design.groups import Baselines, Formulas
from ..estimators.additive import hypotheses
from ..estimators.additive.estimator import fit_aalen, fit_lin_ying, fit_mckeague_sasieni
from ..histories.histories import Histories
from ..predict.cumulative_coefficients import cumulative_coefficients
from ..predict.observed_expected import observed_expected
from .multi_state import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import NDArray


class AdditiveFit(Fit):
    """A fit from ``msxr.aalen``, ``msxr.lin_ying`` or ``msxr.mckeague_sasieni``."""

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """By transition and term, a test of no effect: ``se``, ``z`` and the two-sided ``p``.

        A constant effect has a ``coefficient``, per unit of time, with ``lower`` and ``upper``
        limits. A varying one has Aalen's ``statistic`` ∫ L dB, with L = 1 / diag (X'X)⁻¹.
        """
        constant = self._fitted.statistics.coefficients.with_limits(level)
        varying = self._fitted.statistics.effects.z_tests("statistic")
        if not (len(constant) and len(varying)):
            return varying if len(varying) else constant
        order = [group.name for group in self._fitted.statistics.groups]
        table = pd.concat([constant, varying])[["coefficient", "statistic", *constant.columns[1:]]]
        table = table.iloc[
            np.argsort([order.index(name) for name, _ in table.index], kind="stable")
        ]
        return table.set_axis(
            replace(self._fitted.statistics.effects, labels=tuple(table.index)).index
        )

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
        return hypotheses.no_effect(self._fitted)

    def shared_baseline_test(self, *, degree: int = 1) -> pd.DataFrame:
        """Test a Lin-Ying model's shared baselines (Klein-Keiding) against separate ones.

        As for a Cox fit, with differences of intensities in place of their ratios.
        """
        return hypotheses.shared_baselines(self._fitted, degree)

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
        return observed_expected(self._fitted, by, bins, times)

    def plot_coefficients(self, *, level: float = 0.95, ax: Any = None) -> "Axes | NDArray":
        """Draw the constant effects and their intervals, and return the matplotlib axes.

        A model with none has its ``cumulative_coefficients()`` drawn instead.
        """
        from ..plots.forest import plot_forest

        if self._fitted.statistics.coefficients.labels:
            return plot_forest(self._fitted.statistics.coefficients.with_limits(level), ax=ax)
        return self.cumulative_coefficients().msxr.plot_cumulative_coefficients(level=level, ax=ax)

    def skipped(self) -> pd.DataFrame:
        """The event times that added nothing, for lack of rank or of subjects at risk."""
        group, time, events, at_risk = self._fitted.statistics.skipped.T
        names = np.array([own.name for own in self._fitted.statistics.groups])[group.astype(int)]
        counts = {"events": events.astype(int), "at_risk": at_risk.astype(int)}
        return pd.DataFrame({"transition": names, "time": time, **counts})

    def cumulative_coefficients(self, times: Any = None) -> xr.Dataset:
        """The cumulative regression functions B(t) of the baseline and the varying effects.

        Returns ``cumulative_coefficient`` and ``_se`` on (transition, time, term). The intercept
        is the cumulative intensity where every column is zero. A term that a transition lacks is
        NaN.
        """
        return cumulative_coefficients(self._fitted, times)


def aalen(
    histories: Histories,
    formula: Formulas,
    *,
    min_at_risk: int = 1,
    clock: str = "forward",
    step: float | None = None,
) -> AdditiveFit:
    """Fit intensities a0(t) + a(t)'x, whose effects vary freely over time, by least squares.

    An event time is skipped where the design of those at risk lacks full rank: where the earlier
    columns leave less than 1e-9 of some centred column's sum of squares. ``fit.skipped()`` lists
    those times.

    Parameters
    ----------
    histories, formula
        As for ``cox``.
    min_at_risk
        Also skip the times with fewer at risk. Some three for each column steadies the tail.
    clock, step
        As for ``aalen_johansen``.
    """
    fitted = fit_aalen(histories, formula, min_at_risk=min_at_risk, clock=clock, step=step)
    return AdditiveFit(fitted)


def lin_ying(
    histories: Histories,
    formula: Formulas,
    *,
    baselines: Baselines = None,
    clock: str = "forward",
) -> AdditiveFit:
    """Fit intensities a0(t) + β'z, whose effects are constant rate differences.

    Parameters
    ----------
    histories, formula, baselines
        As for ``cox``.
    clock
        Only "forward".
    """
    fitted = fit_lin_ying(histories, formula, baselines=baselines, clock=clock)
    return AdditiveFit(fitted)


def mckeague_sasieni(
    histories: Histories,
    *,
    varying: Formulas,
    constant: Formulas,
    min_at_risk: int = 1,
    clock: str = "forward",
) -> AdditiveFit:
    """Fit intensities a0(t) + a(t)'x + β'z, with some effects varying and some constant.

    Parameters
    ----------
    histories
        The event histories.
    varying, constant
        The formulas of x and of z, each as for ``cox``.
    min_at_risk
        As for ``aalen``. Skipped times add nothing to β either.
    clock
        Only "forward".
    """
    fitted = fit_mckeague_sasieni(
        histories, varying=varying, constant=constant, min_at_risk=min_at_risk, clock=clock
    )
    return AdditiveFit(fitted)
