"""Fine and Gray's regression for the cumulative incidence of one cause."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NoReturn

import pandas as pd
import xarray as xr

from .._types import State
from ..design.model_data import Missing
from ..estimators.common.summaries import with_dropped
from ..estimators.common.term_tests import term_tests
from ..estimators.cox import hypotheses
from ..estimators.cox.hypotheses import TimeTransform
from ..estimators.cox.periods import Varying
from ..estimators.cox.residuals import coefficients_by_group, residuals
from ..estimators.fine_gray.censoring import FineGrayMethod
from ..estimators.fine_gray.estimator import fit_fine_gray
from ..estimators.fine_gray.likelihood import FineGrayLikelihood
from ..estimators.fine_gray.model import USE_COX, FineGrayModel
from ..histories.histories import Histories
from ..plots.captions import PlotLabels, time_label
from ..predict.at_risk import censorings
from .multi_state import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import NDArray

_RATIO = "subdistribution_hazard_ratio"


class FineGrayFit(Fit):
    """A fit from ``msxr.fine_gray``.

    Its ``probability`` is the cumulative incidence of the one cause, from the beginning of
    follow-up, and its ``time_in_state`` is the time lost to that cause. Questions about other
    states, later starts or transition intensities are refused.
    """

    _fitted: FineGrayModel

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """The coefficients, by transition and term.

        Returns
        -------
        pandas.DataFrame
            ``coefficient``, ``subdistribution_hazard_ratio``, the coefficient's ``se``, the
            ratio's ``lower`` and ``upper`` limits at ``level``, ``z`` and the two-sided ``p``.
            With ``missing="drop"``, ``dropped`` counts the rows that were left out.

        Examples
        --------
        >>> table = msxr.fine_gray(msxr.datasets.mgus2(), "age + sex", to_state="pcm").summary()
        >>> table.loc["mgus -> pcm", "subdistribution_hazard_ratio"].round(2).to_dict()
        {'age': 0.98, 'sex[M]': 0.77}
        """
        table = self._fitted.statistics.coefficients.with_ratios(level, _RATIO)
        return with_dropped(self._fitted, table)

    def term_tests(self) -> pd.DataFrame:
        """A Wald test for each term, of all its coefficients together, given the other terms.

        Returns
        -------
        pandas.DataFrame
            ``statistic``, ``df`` and ``p``, indexed by (transition, term).

        Examples
        --------
        >>> fit = msxr.fine_gray(msxr.datasets.mgus2(), "ns(age, df=3) + sex", to_state="pcm")
        >>> fit.term_tests().loc["mgus -> pcm", "df"].to_dict()
        {'ns(age, df=3)': 3, 'sex': 1}
        """
        return term_tests(self._fitted)

    def tests(self) -> pd.DataFrame:
        """Wald and score tests that all the coefficients are zero.

        Both allow for the estimated weights. A weighted likelihood gives no likelihood-ratio test.

        Returns
        -------
        pandas.DataFrame
            ``statistic``, ``df`` and ``p``, indexed by (transition, test) as for a Cox fit.

        Examples
        --------
        >>> fit = msxr.fine_gray(msxr.datasets.mgus2(), "age + sex", to_state="pcm")
        >>> fit.tests().loc["overall", "df"].to_dict()
        {'Wald': 2, 'score': 2}
        """
        return hypotheses.no_effect(FineGrayLikelihood(self._fitted, "tests()"))

    def proportional_hazards_test(self, *, time_transform: TimeTransform = "km") -> pd.DataFrame:
        """Score tests that each term's subdistribution hazard ratio is constant over time.

        The alternative is β(t) = β + θ g(t), and the variance allows for the estimated weights.

        Parameters
        ----------
        time_transform : {"km", "rank", "identity", "log"}
            The function g, as for a Cox fit. For "km" and "rank", those who had a competing event
            stay at risk to the end.

        Returns
        -------
        pandas.DataFrame
            ``statistic``, ``df`` and ``p``, indexed by (transition, term).

        Examples
        --------
        >>> fit = msxr.fine_gray(msxr.datasets.mgus2(), "age + sex", to_state="pcm")
        >>> (fit.proportional_hazards_test().loc["mgus -> pcm", "p"] < 0.05).to_dict()
        {'age': True, 'sex': False, 'overall': True}
        """
        model = FineGrayLikelihood(self._fitted, "proportional_hazards_test()")
        table = hypotheses.proportional_hazards(model, time_transform)
        table.attrs["remedy"] = table.attrs["remedy"].replace("cox(", "fine_gray(")
        return table

    def residuals(self) -> pd.DataFrame:
        """Schoenfeld residuals: at each event, a term's value less its weighted mean at risk.

        Returns
        -------
        pandas.DataFrame
            As from ``residuals("schoenfeld")`` of a Cox fit. The mean of ``scaled`` at a time
            estimates the coefficient then.

        Examples
        --------
        >>> table = msxr.fine_gray(msxr.datasets.mgus2(), "age", to_state="pcm").residuals()
        >>> len(table), float(abs(table["residual"].sum()).round(6))
        (115, 0.0)
        """
        return residuals(FineGrayLikelihood(self._fitted, "residuals()"), "schoenfeld")

    def plot_coefficients(
        self, *, level: float = 0.95, labels: PlotLabels | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw the subdistribution hazard ratios and their intervals; return the axes.

        Examples
        --------
        >>> fit = msxr.fine_gray(msxr.datasets.mgus2(), "age + sex", to_state="pcm")
        >>> fit.plot_coefficients().get_xlabel()
        'Subdistribution hazard ratio'
        """
        from ..plots.forest import plot_forest

        table = self.summary(level=level).rename(columns={_RATIO: "hazard_ratio"})
        axes = plot_forest(table, level=level, labels=labels, ax=ax)
        axes.set_xlabel("Subdistribution hazard ratio")
        return axes

    def plot_residuals(
        self, *, labels: PlotLabels | None = None, ax: "Axes | NDArray | None" = None
    ) -> "Axes | NDArray":
        """Draw the scaled Schoenfeld residuals in a panel for each term; return the axes.

        Examples
        --------
        >>> fit = msxr.fine_gray(msxr.datasets.mgus2(), "age + sex", to_state="pcm")
        >>> fit.plot_residuals().size
        2
        """
        from ..plots.residuals import plot_residuals

        table, coefficients = self.residuals(), coefficients_by_group(self._fitted)
        return plot_residuals(
            table,
            kind="schoenfeld",
            coefficients=coefficients,
            time_label=time_label(self._fitted.attributes),
            labels=labels,
            ax=ax,
        )

    def censorings(self) -> xr.Dataset:
        """The number censored at each time, as for any fit. A competing event is no censoring.

        Examples
        --------
        >>> fit = msxr.fine_gray(msxr.datasets.mgus2(), "age", to_state="pcm")
        >>> int(fit.censorings().censored.sum())
        409
        """
        return censorings(self._fitted.with_every_exit(), self._fitted.attributes)

    def kernel(self, *arguments: object, **options: object) -> NoReturn:
        """Refused, since it needs the intensity of every cause."""
        raise _needs_every_cause("A semi-Markov kernel")

    def without(self, *transitions: object) -> NoReturn:
        """Refused, since it needs the intensity of every cause."""
        raise _needs_every_cause("Removing a risk")

    def with_rates(self, *arguments: object, **options: object) -> NoReturn:
        """Refused, since it needs the intensity of every cause."""
        raise _needs_every_cause("Giving rates")

    def simulate(self, *arguments: object, **options: object) -> NoReturn:
        """Refused, since it needs the intensity of every cause."""
        raise _needs_every_cause("Drawing paths")


def _needs_every_cause(purpose: str) -> ValueError:
    return ValueError(
        f"{purpose} needs the intensity of every cause, and a Fine-Gray fit has only the incidence "
        f"of one. {USE_COX}"
    )


def fine_gray(
    histories: Histories,
    formula: str,
    *,
    to_state: State,
    from_state: State | None = None,
    censoring_by: str | Sequence[str] | None = None,
    method: FineGrayMethod | None = None,
    varying: Varying = None,
    strata: str | Sequence[str] | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    missing: Missing = "raise",
) -> FineGrayFit:
    """Fit the cumulative incidence of one cause, F(t | z) = 1 - exp(-H0(t) exp(β'z)).

    Those who have a competing event stay in the later risk sets, weighted by their estimated
    chance of still being under observation (Fine and Gray, 1999). All errors are robust, and allow
    for the estimation of those weights. Tied events take Breslow's rule.

    Parameters
    ----------
    histories
        Everyone must start in one state. Only the first transition out of it is used. Late entry
        and gaps in observation are allowed.
    formula
        A right-hand side such as "age + sex", as for ``cox``. Its covariates must not change
        before a subject's first transition.
    to_state
        The cause. Every other way out of the starting state competes with it.
    from_state
        The starting state. It is needed only if ``to_state`` can be entered from several.
    censoring_by
        Covariates on whose levels censoring or entry depends. Each combination has its own
        weights. By default everyone shares one estimate, even across ``strata``.
    method
        "fine-gray" has the weights of R's ``cmprsk::crr``, and is the default.
        "geskus" has the weights of Geskus (2011) and ``survival::finegray``, and is the default
        with late entry or gaps. Otherwise their coefficients differ only if a censoring is tied
        with an event, which "geskus" takes to come first. Prefer "geskus" when there are many such
        ties, as with times in whole years: the weights of "fine-gray" then leave the incidence too
        low, and a warning says so.
    varying
        Terms with a coefficient for each period, and the times at which the periods end, such as
        ``{"age": [365, 730]}``. Predictions follow the periods.
    strata
        Covariates whose levels have baselines of their own.
    weights, cluster
        A covariate with sampling weights, which count in the censoring weights too; and one that
        groups subjects who are not independent.
    missing
        "raise" refuses a missing value. "drop" leaves the subject out, of the weights too.

    Returns
    -------
    FineGrayFit

    Examples
    --------
    >>> fit = msxr.fine_gray(msxr.datasets.mgus2(), "age + sex", to_state="pcm")
    >>> incidence = fit.predict(msxr.grid(age=[60, 80], sex="F"), times=240).squeeze()
    >>> incidence.probability.values.round(2)
    array([0.13, 0.09])
    """
    fitted = fit_fine_gray(
        histories,
        formula,
        to_state=to_state,
        from_state=from_state,
        censoring_by=censoring_by,
        method=method,
        varying=varying,
        strata=strata,
        weights=weights,
        cluster=cluster,
        missing=missing,
    )
    return FineGrayFit(fitted)
