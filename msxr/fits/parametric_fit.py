"""What a parametric fit offers beyond predictions."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from .._labels import find_transitions
from .._messages import arrow
from .._types import TransitionName
from ..estimators.common.term_tests import term_tests
from ..estimators.parametric.agreement import fitted_curve, nelson_aalen_curve
from ..estimators.parametric.model import without_curves
from ..estimators.parametric.summaries import coefficient_table, criteria_table
from ..plots.captions import PlotLabels, time_label
from .smooth import SmoothFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import NDArray


class ParametricFit(SmoothFit):
    """A fit from ``msxr.parametric``.

    Its summary and its likelihood describe the fit as it was made, also after ``without`` or
    ``with_rates``.
    """

    @property
    def log_likelihood(self) -> float:
        """The maximised log-likelihood. It depends on the unit of time, as any density does."""
        return self._fitted.statistics.total_log_likelihood

    @property
    def aic(self) -> float:
        """Akaike's criterion: twice the number of parameters, less twice ``log_likelihood``."""
        return self._fitted.statistics.aic

    @property
    def bic(self) -> float:
        """The Bayesian criterion, summed over the transitions of ``criteria()``."""
        return float(self.criteria()["bic"].sum())

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each transition's parameters, named in brackets, and the effects of its covariates.

        They are those of R's flexsurv, and the parameters hold where all covariates are zero.

        Returns
        -------
        pandas.DataFrame
            By transition and term: the ``distribution``; whether the covariate ``acts_on`` the
            "hazard" or on "time"; the ``coefficient``, which for a positive parameter is its
            logarithm; the ``estimate``, which is a hazard ratio, a time ratio or the parameter
            itself; the coefficient's ``se``; the estimate's ``lower`` and ``upper`` limits at
            ``level``; ``z`` and the two-sided ``p``.

        Examples
        --------
        >>> fit = msxr.parametric(msxr.datasets.mgus2(), "sex", distribution="weibull")
        >>> fit.summary().loc["mgus -> death", ["acts_on", "estimate"]].round(2)
                acts_on  estimate
        term
        (scale)            178.71
        (shape)              0.87
        sex[M]     time      0.77
        """
        return coefficient_table(self._fitted, level)

    def criteria(self) -> pd.DataFrame:
        """How well each transition's family fits. Lower ``aic`` and ``bic`` are better.

        Transitions share no parameter, so each can take the family that suits it best.

        Returns
        -------
        pandas.DataFrame
            By transition: the ``distribution``, the numbers of ``subjects`` at risk, ``events``
            and ``parameters``, the ``log_likelihood``, the ``aic``, the ``bic`` for that number of
            subjects, and a ``note`` if the fit did not converge or lies on a boundary.

        Examples
        --------
        >>> h = msxr.datasets.mgus2()
        >>> fits = {d: msxr.parametric(h, "age", distribution=d) for d in ("weibull", "gompertz")}
        >>> pd.DataFrame({d: fit.criteria()["aic"] for d, fit in fits.items()}).round()
                       weibull  gompertz
        transition
        mgus -> pcm     1846.0    1843.0
        mgus -> death  10006.0    9992.0
        pcm -> death     903.0     901.0
        """
        return criteria_table(self._fitted)

    def term_tests(self) -> pd.DataFrame:
        """A Wald test for each term of the formula, of all its coefficients together.

        Returns
        -------
        pandas.DataFrame
            ``statistic``, ``df`` and ``p``, indexed by (transition, term).

        Examples
        --------
        >>> fit = msxr.parametric(msxr.datasets.mgus2(), "ns(age, df=3) + sex")
        >>> fit.term_tests().loc["mgus -> death", "df"].to_dict()
        {'ns(age, df=3)': 3, 'sex': 1}
        """
        return term_tests(without_curves(self._fitted))

    def plot_fit(
        self,
        others: Mapping[str, "ParametricFit"] | None = None,
        *,
        transition: TransitionName | list[TransitionName] | None = None,
        labels: PlotLabels | None = None,
        ax: "Axes | NDArray | None" = None,
    ) -> "Axes | NDArray":
        """Draw each fitted cumulative intensity over its Nelson-Aalen estimate; return the axes.

        With covariates, the fitted curve adds up the mean hazard of those at risk, which is what
        Nelson-Aalen estimates. A transition without events has no panel.

        Parameters
        ----------
        others
            More fits to the same rows, by the names that the legend is to give them.
        transition
            A (from, to) pair, or a list of them. None is all.
        labels, ax
            As for the plots of results, with one of the axes for each panel.

        Examples
        --------
        >>> h = msxr.datasets.mgus2()
        >>> spline = msxr.parametric(h, "age", distribution="spline")
        >>> msxr.parametric(h, "age").plot_fit({"spline": spline}).shape
        (1, 3)
        """
        from ..plots.agreement import plot_agreement

        fitted = self._fitted
        data = fitted.data_for("plot_fit")
        models = {self._family_name(): fitted}
        for name, other in (others or {}).items():
            if not self._has_same_rows(other):
                raise ValueError(
                    f"{name!r} is not a parametric fit to the same rows on the same clock. Draw "
                    "it in a plot of its own."
                )
            models[name] = other._fitted
        chosen = find_transitions(transition, fitted.transitions)
        shown = {arrow(fitted.transitions[k]): k for k in chosen if fitted.statistics.events[0, k]}
        if not shown:
            raise ValueError("There is nothing to plot: those transitions have no events.")
        observed = {name: nelson_aalen_curve(data, k) for name, k in shown.items()}
        curves = {
            model: {name: fitted_curve(each, data, k) for name, k in shown.items()}
            for model, each in models.items()
        }
        return plot_agreement(
            observed, curves, time_label=time_label(fitted.attributes), labels=labels, ax=ax
        )

    def _family_name(self) -> str:
        names = set(self.summary()["distribution"]) - {""}
        return names.pop() if len(names) == 1 else "fitted"

    def _has_same_rows(self, other: object) -> bool:
        return (
            isinstance(other, ParametricFit)
            and other.transitions == self.transitions
            and other._fitted.statistics.fingerprint == self._fitted.statistics.fingerprint
            and other._fitted.attributes["clock"] == self._fitted.attributes["clock"]
        )
