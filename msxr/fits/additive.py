"""What an additive fit offers beyond predictions."""

from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
import xarray as xr

from .._types import Clock, Times
from ..design.groups import Baselines, Formulas
from ..design.model_data import Missing
from ..estimators.additive import hypotheses
from ..estimators.additive.estimator import fit_additive
from ..estimators.common.fitting import Variance
from ..estimators.common.statistics import label_index
from ..estimators.common.summaries import with_dropped
from ..estimators.common.term_tests import term_tests
from ..histories.histories import Histories
from ..plots.captions import PlotLabels
from ..predict.cumulative_coefficients import cumulative_coefficients
from ..predict.observed_expected import Bins, observed_expected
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

        Examples
        --------
        >>> table = msxr.lin_ying(msxr.datasets.mgus2(), "age").summary()
        >>> float(table.loc[("mgus -> death", "age"), "coefficient"].round(5))
        0.00033
        """
        statistics = self._fitted.statistics
        constant = statistics.coefficients.with_limits(level)
        varying = statistics.effects.z_tests("statistic")
        if not (len(constant) and len(varying)):
            return with_dropped(self._fitted, varying if len(varying) else constant)
        table = pd.concat([constant, varying])[["coefficient", "statistic", *constant.columns[1:]]]
        names = [group.name for group in statistics.groups]
        table = table.iloc[
            np.argsort([names.index(name) for name, _ in table.index], kind="stable")
        ]
        return with_dropped(self._fitted, table.set_axis(label_index(tuple(table.index))))

    def term_tests(self) -> pd.DataFrame:
        """A Wald test for each term with constant effects, of all its coefficients together.

        Returns
        -------
        pandas.DataFrame
            ``statistic``, ``df`` and ``p``, indexed by (transition, term).

        Examples
        --------
        >>> fit = msxr.lin_ying(msxr.datasets.mgus2(), "ns(age, df=3) + sex")
        >>> fit.term_tests().loc["mgus -> death", "df"].to_dict()
        {'ns(age, df=3)': 3, 'sex': 1}
        """
        return term_tests(self._fitted)

    def tests(self) -> pd.DataFrame:
        """Joint tests that the covariates have no effect, for each transition and "overall".

        "varying" combines Aalen's statistics of ``summary()``, and "constant" is the Wald test of
        the constant effects. A model with the two kinds also has "both". Aalen's statistic can
        miss an effect that changes sign: look at ``cumulative_coefficients()`` too.

        Returns
        -------
        pandas.DataFrame
            ``statistic``, ``df`` and ``p``, indexed by (transition, test).

        Examples
        --------
        >>> msxr.aalen(msxr.datasets.mgus2(), "age + sex").tests().loc["overall", "df"].to_dict()
        {'varying': 6}
        """
        return hypotheses.no_effect(self._fitted)

    def shared_baseline_test(self, *, degree: int = 1) -> pd.DataFrame:
        """Test a Lin-Ying model's shared baselines (Klein-Keiding) against separate ones.

        As for a Cox fit, with differences of intensities in place of their ratios.

        Examples
        --------
        >>> fit = msxr.lin_ying(msxr.datasets.mgus2(), "age", baselines="to_state")
        >>> fit.shared_baseline_test().loc["overall", "df"].to_dict()
        {'baselines': 2, 'coefficients': 2, 'both': 3}
        """
        return hypotheses.shared_baselines(self._fitted, degree)

    def observed_expected(
        self, by: str, *, bins: Bins = None, times: Times | None = None
    ) -> xr.Dataset:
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

        Examples
        --------
        >>> check = msxr.lin_ying(msxr.datasets.mgus2(), "age").observed_expected("sex", times=120)
        >>> (check["excess"].sel(transition="mgus -> death") > 0).to_series().to_dict()
        {'F': False, 'M': True}
        """
        return observed_expected(self._fitted, by, bins, times)

    def plot_coefficients(
        self,
        *,
        level: float = 0.95,
        labels: PlotLabels | None = None,
        ax: "Axes | NDArray | None" = None,
    ) -> "Axes | NDArray":
        """Draw the constant effects and their intervals, and return the matplotlib axes.

        A model with none has its ``cumulative_coefficients()`` drawn instead.

        Examples
        --------
        >>> msxr.lin_ying(msxr.datasets.mgus2(), "age + sex").plot_coefficients().get_xscale()
        'linear'
        """
        from ..plots.forest import plot_forest

        if self._fitted.statistics.coefficients.labels:
            return plot_forest(
                self._fitted.statistics.coefficients.with_limits(level),
                level=level,
                labels=labels,
                ax=ax,
            )
        return self.cumulative_coefficients().msxr.plot_cumulative_coefficients(
            level=level, labels=labels, ax=ax
        )

    def skipped(self) -> pd.DataFrame:
        """The event times that added nothing, for lack of rank or of subjects at risk.

        Examples
        --------
        >>> skipped = msxr.aalen(msxr.datasets.mgus2(), "age", min_at_risk=10).skipped()
        >>> int(skipped["at_risk"].max())
        9
        """
        group, time, events, at_risk = self._fitted.statistics.skipped.T
        names = np.array([each.name for each in self._fitted.statistics.groups])[group.astype(int)]
        counts = {"events": events.astype(int), "at_risk": at_risk.astype(int)}
        return pd.DataFrame({"transition": names, "time": time, **counts})

    def cumulative_coefficients(self, times: Times | None = None) -> xr.Dataset:
        """The cumulative regression functions B(t) of the baseline and the varying effects.

        Returns ``cumulative_coefficient`` and ``_se`` on (transition, time, term). The intercept
        is the cumulative intensity where every column is zero. A term that a transition lacks is
        NaN.

        Examples
        --------
        >>> fit = msxr.aalen(msxr.datasets.mgus2(), "sex")
        >>> result = fit.cumulative_coefficients(times=60).sel(transition="mgus -> death")
        >>> result["cumulative_coefficient"].to_series().round(2).to_dict()
        {'Intercept': 0.31, 'sex[M]': 0.15}
        """
        return cumulative_coefficients(self._fitted, times)


def aalen(
    histories: Histories,
    formula: Formulas,
    *,
    min_at_risk: int = 1,
    weights: str | None = None,
    cluster: str | None = None,
    variance: Variance | None = None,
    missing: Missing = "raise",
    clock: Clock = "forward",
    step: float | None = None,
) -> AdditiveFit:
    """Fit intensities a0(t) + a(t)'x, whose effects vary freely over time, by least squares.

    An event time is skipped where the design of those at risk lacks full rank: where the earlier
    columns leave less than 1e-9 of some centred column's sum of squares. ``fit.skipped()`` lists
    those times.

    Parameters
    ----------
    histories, formula
        As for ``cox``, but with no offsets.
    min_at_risk
        Also skip the times with fewer at risk. The estimates are erratic when few are at risk,
        and about three times the number of columns is enough to prevent that.
    weights, cluster, variance, missing
        As for ``cox``. Model-based errors come from the observed events, and robust ones from
        each subject's or cluster's martingale residuals.
    clock, step
        As for ``aalen_johansen``.

    Returns
    -------
    AdditiveFit

    Examples
    --------
    >>> fit = msxr.aalen(msxr.datasets.mgus2(), "age + sex", min_at_risk=10)
    >>> (fit.summary().loc["mgus -> death", "p"] < 0.001).to_dict()
    {'age': True, 'sex[M]': True}
    """
    fitted = fit_additive(
        histories,
        "aalen",
        varying=formula,
        min_at_risk=min_at_risk,
        weights=weights,
        cluster=cluster,
        variance=variance,
        missing=missing,
        clock=clock,
        step=step,
    )
    return AdditiveFit(fitted)


def lin_ying(
    histories: Histories,
    formula: Formulas,
    *,
    baselines: Baselines = None,
    weights: str | None = None,
    cluster: str | None = None,
    variance: Variance | None = None,
    missing: Missing = "raise",
    clock: Literal["forward"] = "forward",
) -> AdditiveFit:
    """Fit intensities a0(t) + β'z, whose effects are constant rate differences.

    Parameters
    ----------
    histories, formula, weights, cluster, variance, missing
        As for ``aalen``.
    baselines
        As for ``cox``.
    clock
        Only "forward".

    Returns
    -------
    AdditiveFit

    Examples
    --------
    The extra deaths of men in 1,000 months at risk:

    >>> table = msxr.lin_ying(msxr.datasets.mgus2(), "age + sex").summary()
    >>> round(1000 * float(table.loc[("mgus -> death", "sex[M]"), "coefficient"]), 1)
    2.4
    """
    fitted = fit_additive(
        histories,
        "lin_ying",
        constant=formula,
        baselines=baselines,
        weights=weights,
        cluster=cluster,
        variance=variance,
        missing=missing,
        clock=clock,
    )
    return AdditiveFit(fitted)


def mckeague_sasieni(
    histories: Histories,
    *,
    varying: Formulas,
    constant: Formulas,
    min_at_risk: int = 1,
    weights: str | None = None,
    cluster: str | None = None,
    variance: Variance | None = None,
    missing: Missing = "raise",
    clock: Literal["forward"] = "forward",
) -> AdditiveFit:
    """Fit intensities a0(t) + a(t)'x + β'z, with some effects varying and some constant.

    Parameters
    ----------
    histories
        The event histories.
    varying, constant
        The formulas of x and of z, each as for ``aalen``.
    min_at_risk, weights, cluster, variance, missing
        As for ``aalen``. Skipped times add nothing to β either.
    clock
        Only "forward".

    Returns
    -------
    AdditiveFit

    Examples
    --------
    >>> fit = msxr.mckeague_sasieni(msxr.datasets.mgus2(), varying="age", constant="sex")
    >>> fit.tests().loc["mgus -> death", "df"].to_dict()
    {'varying': 1, 'constant': 1, 'both': 2}
    """
    fitted = fit_additive(
        histories,
        "mckeague_sasieni",
        varying=varying,
        constant=constant,
        min_at_risk=min_at_risk,
        weights=weights,
        cluster=cluster,
        variance=variance,
        missing=missing,
        clock=clock,
    )
    return AdditiveFit(fitted)
