"""What a Cox fit offers beyond predictions."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..design.groups import Baselines, Formulas, find_group
from ..estimators.cox import hypotheses, residuals
from ..estimators.cox.estimator import fit_cox
from ..estimators.cox.likelihoods import CoxRows
from ..estimators.cox.terms import Common
from ..histories.histories import Histories
from .multi_state import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import NDArray


class CoxFit(Fit):
    """A fit from ``msxr.cox``."""

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """By transition and term: ``coefficient``, ``hazard_ratio``, the coefficient's ``se``,
        the hazard ratio's ``lower`` and ``upper`` limits, ``z`` and the two-sided ``p``."""
        table = self._fitted.statistics.coefficients.with_limits(level)
        with np.errstate(over="ignore"):
            table.insert(1, "hazard_ratio", np.exp(table["coefficient"]))
            table[["lower", "upper"]] = np.exp(table[["lower", "upper"]])
        return table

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
        """
        return hypotheses.no_effect(CoxRows(self._fitted, "tests()"))

    def proportional_hazards_test(self, *, time_transform: str = "km") -> pd.DataFrame:
        """Score tests of θ = 0 in β(t) = β + θ g(t), as R's ``cox.zph``.

        With robust errors the variance of the score is robust too, which in R it is not.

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
        """
        rows = CoxRows(self._fitted, "proportional_hazards_test()")
        return hypotheses.proportional_hazards(rows, time_transform)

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
        """
        return hypotheses.shared_baselines(CoxRows(self._fitted, "shared_baseline_test()"), degree)

    def residuals(self, kind: str = "martingale") -> pd.DataFrame:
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
        """
        return residuals.residuals(CoxRows(self._fitted, "residuals()"), kind)

    def plot_coefficients(self, *, level: float = 0.95, ax: "Axes | None" = None) -> "Axes":
        """Draw the hazard ratios and their intervals, and return the matplotlib axes."""
        from ..plots.forest import plot_forest

        return plot_forest(self.summary(level=level), ax=ax)

    def plot_residuals(
        self,
        kind: str = "martingale",
        *,
        transition: Any = None,
        ax: "Axes | NDArray | None" = None,
    ) -> "Axes | NDArray":
        """Draw ``residuals(kind)`` in a panel for each transition and term; return the axes.

        ``transition``, a (from, to) pair or the name of a shared baseline, draws only that one.
        """
        from ..plots.residuals import plot_residuals

        table, groups = self.residuals(kind), self._fitted.statistics.groups
        if transition is not None:
            name = groups[find_group(transition, groups, self.transitions)].name
            table = table[table["transition"] == name]
        return plot_residuals(table, kind=kind, ax=ax)


def cox(
    histories: Histories,
    formula: Formulas,
    *,
    ties: str = "breslow",
    baselines: Baselines = None,
    common: Common = None,
    strata: str | Sequence[str] | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    variance: str | None = None,
    jumps: str = "linear",
    clock: str = "forward",
    step: float | None = None,
) -> CoxFit:
    """Fit intensities α0(t) exp(β'z) by partial likelihood, with Breslow's baseline.

    Parameters
    ----------
    histories
        The event histories.
    formula
        A right-hand side such as "age + sex", fitted to each transition apart; or a mapping from
        transitions to formulas, where transitions that are not named have no covariates.
    ties
        "breslow" or "efron". The choice affects the coefficients; the baseline is d / S0.
    baselines
        Transitions that share a baseline and coefficients (the Klein-Keiding model): "to_state"
        for all that enter the same state, or a mapping from a name to transitions. The formula
        can tell them apart by ``from_state`` or ``I(from_state in [...])``.
    common
        Terms with one coefficient for several transitions that keep their own baselines: a
        formula, for all transitions, or a mapping from a formula to a list of transitions (or to
        several such lists).
    strata
        Covariates whose levels have baselines of their own.
    weights, cluster
        A covariate with positive case weights; one that groups subjects who are not independent.
    variance
        "model" (the inverse information, taking weights as counts) or "robust" (the infinitesimal
        jackknife; the default with weights or clusters). It holds for predictions too.
    jumps
        "linear" multiplies I + dA over the event times. "exponential" multiplies exp(dA), as R
        survival's ``stype=2``, and never leaves [0, 1].
    clock, step
        As for ``aalen_johansen``.
    """
    fitted = fit_cox(
        histories,
        formula,
        ties=ties,
        baselines=baselines,
        common=common,
        strata=strata,
        weights=weights,
        cluster=cluster,
        variance=variance,
        jumps=jumps,
        clock=clock,
        step=step,
    )
    return CoxFit(fitted)
