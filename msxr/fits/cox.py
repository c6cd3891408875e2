"""What a Cox fit offers beyond predictions."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from .._types import Clock, TransitionName
from ..design.groups import Baselines, Formulas, find_group
from ..design.model_data import Missing
from ..estimators.common.fitting import Variance
from ..estimators.common.summaries import with_dropped
from ..estimators.common.term_tests import term_tests
from ..estimators.cox import hypotheses
from ..estimators.cox.concordance import concordance
from ..estimators.cox.estimator import Jumps, fit_cox
from ..estimators.cox.fitted_likelihood import FittedLikelihood
from ..estimators.cox.hypotheses import TimeTransform
from ..estimators.cox.partial_likelihood import Ties
from ..estimators.cox.periods import Varying
from ..estimators.cox.residuals import ResidualKind, coefficients_by_group, residuals
from ..estimators.cox.terms import Common
from ..histories.histories import Histories
from ..plots.captions import PlotLabels, time_label
from .multi_state import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import NDArray


class CoxFit(Fit):
    """A fit from ``msxr.cox``."""

    @property
    def log_likelihood(self) -> float:
        """The maximised log partial likelihood. A fit from a version 1 file has NaN."""
        return self._fitted.statistics.total_log_likelihood

    @property
    def aic(self) -> float:
        """Akaike's criterion: twice the number of coefficients, less twice ``log_likelihood``."""
        return self._fitted.statistics.aic

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """The coefficients, by transition and term.

        Returns
        -------
        pandas.DataFrame
            ``coefficient``, ``hazard_ratio``, the coefficient's ``se``, the hazard ratio's
            ``lower`` and ``upper`` limits at ``level``, ``z`` and the two-sided ``p``. With
            ``missing="drop"``, ``dropped`` counts the rows that the transition lost.

        Examples
        --------
        >>> table = msxr.cox(msxr.datasets.mgus2(), "age + sex").summary()
        >>> table.loc["mgus -> death", "hazard_ratio"].round(2).to_dict()
        {'age': 1.07, 'sex[M]': 1.48}
        """
        table = self._fitted.statistics.coefficients.with_ratios(level, "hazard_ratio")
        return with_dropped(self._fitted, table)

    def term_tests(self) -> pd.DataFrame:
        """A Wald test for each term, of all its coefficients together, given the other terms.

        A factor, a spline and a term in ``varying=`` have several. The tests are robust if the
        errors are, and need no subjects' rows.

        Returns
        -------
        pandas.DataFrame
            ``statistic``, ``df`` and ``p``, indexed by (transition, term).

        Examples
        --------
        >>> fit = msxr.cox(msxr.datasets.mgus2(), "ns(age, df=3) + sex")
        >>> fit.term_tests().loc["mgus -> death", "df"].to_dict()
        {'ns(age, df=3)': 3, 'sex': 1}
        """
        return term_tests(self._fitted)

    def concordance(self) -> pd.DataFrame:
        """Harrell's C: how often an event has a higher linear predictor than another at risk.

        As in R's ``concordance``, pairs are formed within strata, those with equal predictors
        count a half, and events at the same time are not compared. The error is the infinitesimal
        jackknife by subject or cluster, and takes the coefficients as known.

        Returns
        -------
        pandas.DataFrame
            ``concordance``, ``se`` and the weighted number of ``pairs``, for each transition and
            for all of their pairs together, "overall".

        Examples
        --------
        >>> table = msxr.cox(msxr.datasets.mgus2(), "age + sex").concordance()
        >>> table.loc["mgus -> death", ["concordance", "se"]].round(2).tolist()
        [0.67, 0.01]
        """
        return concordance(FittedLikelihood(self._fitted, "concordance()"))

    def tests(self) -> pd.DataFrame:
        """Wald, score and likelihood-ratio tests that coefficients are zero.

        Each transition of ``summary()`` has a test of the coefficients listed under it, and
        "overall" one of them all. Common coefficients are tested under their own heading; the
        coefficients that are not tested are estimated again. With robust errors the Wald and
        score tests are robust, and the likelihood ratio, which is then not chi-square, is absent.

        Returns
        -------
        pandas.DataFrame
            ``statistic``, ``df`` and ``p``, indexed by (transition, test).

        Examples
        --------
        >>> msxr.cox(msxr.datasets.mgus2(), "age + sex").tests().loc["overall", "df"].to_dict()
        {'Wald': 6, 'score': 6, 'likelihood ratio': 6}
        """
        return hypotheses.no_effect(FittedLikelihood(self._fitted, "tests()"))

    def proportional_hazards_test(self, *, time_transform: TimeTransform = "km") -> pd.DataFrame:
        """Score tests of θ = 0 in β(t) = β + θ g(t), as R's ``cox.zph``.

        With robust errors the variance of the score is robust too, which in R it is not. Where
        p is small, give the term a coefficient for each period with ``cox(..., varying=)``, or
        move a factor to ``strata=``.

        Parameters
        ----------
        time_transform : {"km", "rank", "identity", "log"}
            The function g. "km" is one minus the Kaplan-Meier curve just before t. If that curve
            drops to zero early, as it can with delayed entry, use "rank". "linear" is "identity".

        Returns
        -------
        pandas.DataFrame
            ``statistic``, ``df`` and ``p``, indexed by (transition, term). The columns of a factor
            or a spline are tested together, and all of a transition's terms under "overall".

        Examples
        --------
        >>> table = msxr.cox(msxr.datasets.mgus2(), "age + sex").proportional_hazards_test()
        >>> (table.loc["mgus -> death", "p"] < 0.05).to_dict()
        {'age': True, 'sex': False, 'overall': True}
        """
        model = FittedLikelihood(self._fitted, "proportional_hazards_test()")
        return hypotheses.proportional_hazards(model, time_transform)

    def shared_baseline_test(self, *, degree: int = 1) -> pd.DataFrame:
        """Score tests of shared baselines (Klein-Keiding) against separate ones (Andersen-Gill).

        The two models have different risk sets, so their likelihoods cannot be compared. Terms are
        added to this one instead: for "baselines", a log hazard ratio for each transition that is
        a polynomial in time; for "coefficients", each transition's own coefficients and constant
        hazard ratio; and "both". What the model already holds is not counted.

        Parameters
        ----------
        degree
            Of the polynomial, whose argument is the share of the group's events that came earlier.
            One finds a ratio that rises or falls; two also finds one that rises and then falls.

        Returns
        -------
        pandas.DataFrame
            ``statistic``, ``df`` and ``p``, indexed by (transition, test).

        Examples
        --------
        >>> fit = msxr.cox(msxr.datasets.mgus2(), "age", baselines="to_state")
        >>> fit.shared_baseline_test().loc["overall", "df"].to_dict()
        {'baselines': 2, 'coefficients': 2, 'both': 3}
        """
        return hypotheses.shared_baselines(
            FittedLikelihood(self._fitted, "shared_baseline_test()"), degree
        )

    def residuals(self, kind: ResidualKind = "martingale") -> pd.DataFrame:
        """Residuals, unweighted, under the fit's rule for ties and on its clock.

        Parameters
        ----------
        kind
            "martingale": for each row at risk, the ``event`` less its expectation, with the
            centred ``linear_predictor``. Sum by ``id`` for a subject's.

            "cox-snell": for each stay at risk, the cumulative intensity over it, with the
            Nelson-Aalen ``cumulative_hazard`` of these. If the model fits, the two are close.

            "schoenfeld": for each event ``time`` and ``term``, the value less its mean among those
            at risk. ``scaled`` is β + d I⁻¹ residual, with the transition's number of events d
            and information I; its mean at t estimates β(t).

        Returns
        -------
        pandas.DataFrame
            With ``transition`` (as in ``summary()``), ``from_state``, ``to_state``, ``id`` and
            ``residual``. The first two kinds have ``start``, ``stop`` and ``event``.

        Examples
        --------
        >>> table = msxr.cox(msxr.datasets.mgus2(), "age").residuals()
        >>> float(abs(table["residual"].sum()).round(6))
        0.0
        """
        return residuals(FittedLikelihood(self._fitted, "residuals()"), kind)

    def plot_coefficients(
        self, *, level: float = 0.95, labels: PlotLabels | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw the hazard ratios and their intervals, and return the matplotlib axes.

        Examples
        --------
        >>> msxr.cox(msxr.datasets.mgus2(), "age + sex").plot_coefficients().get_xscale()
        'log'
        """
        from ..plots.forest import plot_forest

        return plot_forest(self.summary(level=level), level=level, labels=labels, ax=ax)

    def plot_residuals(
        self,
        kind: ResidualKind = "martingale",
        *,
        transition: TransitionName | None = None,
        labels: PlotLabels | None = None,
        ax: "Axes | NDArray | None" = None,
    ) -> "Axes | NDArray":
        """Draw ``residuals(kind)`` in a panel for each transition and term; return the axes.

        ``transition``, a (from, to) pair or the name of a shared baseline, draws only that one.

        Examples
        --------
        >>> fit = msxr.cox(msxr.datasets.mgus2(), "age + sex")
        >>> fit.plot_residuals("schoenfeld", transition=("mgus", "death")).size
        2
        """
        from ..plots.residuals import plot_residuals

        table, groups = self.residuals(kind), self._fitted.statistics.groups
        if transition is not None:
            name = groups[find_group(transition, groups, self.transitions)].name
            table = table[table["transition"] == name]
        coefficients = coefficients_by_group(self._fitted)
        return plot_residuals(
            table,
            kind=kind,
            coefficients=coefficients,
            time_label=time_label(self._fitted.attributes),
            labels=labels,
            ax=ax,
        )


def cox(
    histories: Histories,
    formula: Formulas,
    *,
    ties: Ties = "breslow",
    baselines: Baselines = None,
    common: Common = None,
    varying: Varying = None,
    strata: str | Sequence[str] | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    variance: Variance | None = None,
    missing: Missing = "raise",
    jumps: Jumps = "linear",
    clock: Clock = "forward",
    step: float | None = None,
) -> CoxFit:
    """Fit intensities α0(t) exp(β'z) by partial likelihood, with Breslow's baseline.

    Parameters
    ----------
    histories
        The event histories.
    formula
        A right-hand side such as "age + sex", fitted to each transition apart; or a mapping from
        transitions to formulas, where transitions that are not named have no covariates. A term
        ``offset(x)`` has a coefficient of one. ``entry_time`` (into the current state) and
        ``earlier_visits`` (to it) need no column. A column that is constant or collinear among
        those at risk for a transition is left out there, with a warning.
        In a mapping, transitions that share a baseline go by their group's name, by the state
        that they enter, or by any one of them.
    ties
        "breslow" or "efron". The choice affects the coefficients; the baseline is d / S0.
    baselines
        Transitions that share a baseline and coefficients (the Klein-Keiding model): "to_state"
        for all that enter the same state, or a mapping from a name to transitions. The formula
        can tell them apart by ``from_state`` and ``to_state``.
    common
        Terms with one coefficient for several transitions that keep their own baselines: a
        formula, for all transitions, or a mapping from a formula to a list of transitions. For
        several coefficients give several lists, or a mapping from names to lists.
    varying
        Terms with a coefficient for each period, and the times on the model's clock at which
        the periods end, such as ``{"age": [365, 730]}``. It holds for every transition with the
        term; for some only, map each of them to such a mapping. Predictions follow the periods.
    strata
        Covariates whose levels have baselines of their own. There may be any number of levels,
        as with matched sets.
    weights, cluster
        A covariate with case weights, of which zero leaves a row out; and one that groups
        subjects who are not independent.
    variance
        "model" (the inverse information, taking a weight as that many identical subjects) or
        "robust" (the infinitesimal jackknife by subject or cluster; the default with weights,
        clusters or recurrent events). It holds for predictions too.
    missing
        "raise" refuses a missing value. "drop" leaves a row out of just the transitions that
        need a value that it lacks, and ``fit.dropped()`` counts such rows. A row that lacks a
        stratum, weight or cluster is left out of all transitions.
    jumps
        "linear" multiplies I + dA over the event times. "exponential" multiplies exp(dA), as R
        survival's ``stype=2``, and never leaves [0, 1].
    clock, step
        As for ``aalen_johansen``.

    Returns
    -------
    CoxFit

    Examples
    --------
    >>> h = msxr.datasets.mgus2()
    >>> fit = msxr.cox(h, {("mgus", "death"): "age + sex"}, varying={"age": [60]})
    >>> fit.summary().loc["mgus -> death", "hazard_ratio"].round(2).to_dict()
    {'age (t <= 60)': 1.05, 'age (t > 60)': 1.09, 'sex[M]': 1.51}
    """
    fitted = fit_cox(
        histories,
        formula,
        ties=ties,
        baselines=baselines,
        common=common,
        varying=varying,
        strata=strata,
        weights=weights,
        cluster=cluster,
        variance=variance,
        missing=missing,
        jumps=jumps,
        clock=clock,
        step=step,
    )
    return CoxFit(fitted)
