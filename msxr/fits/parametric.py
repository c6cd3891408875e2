"""``msxr.parametric``."""

from typing import overload

from .._messages import listed
from .._types import Clock
from ..design.groups import Formulas
from ..design.model_data import Missing
from ..estimators.common.fitting import Variance
from ..estimators.cox.terms import Common
from ..estimators.panel.estimator import fit_panel
from ..estimators.parametric.choices import Distributions, PieceBreaks, SplineDegrees
from ..estimators.parametric.estimator import fit_parametric
from ..histories.histories import Histories
from ..histories.panel.panel import Panel
from .panel import PanelFit
from .parametric_fit import ParametricFit


@overload
def parametric(
    histories: Histories,
    formula: Formulas = ...,
    *,
    distribution: Distributions = ...,
    breaks: PieceBreaks = ...,
    df: SplineDegrees = ...,
    weights: str | None = ...,
    cluster: str | None = ...,
    variance: Variance | None = ...,
    missing: Missing = ...,
    clock: Clock = ...,
    step: float | None = ...,
) -> ParametricFit: ...


@overload
def parametric(
    histories: Panel,
    formula: Formulas = ...,
    *,
    distribution: Distributions = ...,
    breaks: PieceBreaks = ...,
    common: Common = ...,
    missing: Missing = ...,
) -> PanelFit: ...


def parametric(
    histories: Histories | Panel,
    formula: Formulas = "1",
    *,
    distribution: Distributions = "weibull",
    breaks: PieceBreaks = None,
    df: SplineDegrees = None,
    common: Common = None,
    weights: str | None = None,
    cluster: str | None = None,
    variance: Variance | None = None,
    missing: Missing = "raise",
    clock: Clock = "forward",
    step: float | None = None,
) -> ParametricFit:
    """Fit a smooth intensity to each transition by maximum likelihood.

    Its curves go on past the last follow-up, where the coordinate ``extrapolated`` of a result
    marks them. A transition whose search does not converge, or ends on a boundary, is named in
    a warning, in ``criteria()`` and in the attribute ``caution`` of every result.

    Parameters
    ----------
    histories
        The event histories, or a `Panel` of states seen at visits. Times must not be negative. A
        panel takes the distributions "exponential" and "piecewise", ``common`` and ``missing``.
    formula
        As for ``cox``. The default has no covariates.
    distribution
        One family, or a mapping from every transition to its own. As in R's flexsurv, covariates
        multiply the hazard in "exponential", "piecewise", "weibull-ph", "gompertz" and "spline",
        and multiply time in "weibull", "log-normal", "log-logistic" and "generalized-gamma". The
        two Weibulls are the same model, reported differently.
    breaks
        For "piecewise", the times after which the rate may change; or a mapping by transition.
    df
        For "spline", the degrees of freedom of Royston and Parmar's spline for the log cumulative
        hazard in log time; or a mapping by transition. There are df - 1 inner knots, at quantiles
        of the event times. The default is 3, and 1 is the Weibull.
    common
        For a panel, terms with one coefficient for several transitions, as for ``cox``.
    weights, cluster, variance, missing
        As for ``cox``. In a panel, missing="drop" leaves out the time from a visit that lacks a
        covariate to the next visit with a known state.
    clock
        "forward" makes each intensity a function of the histories' time, and "reset" of the time
        since its state was entered.
    step
        On the reset clock, the spacing of the lattice on which sojourns are added up. The default
        is a round number, a thousandth of the longest observed sojourn or less.

    Returns
    -------
    ParametricFit
        Or for a panel a `PanelFit`, which is one.

    Examples
    --------
    >>> fit = msxr.parametric(msxr.datasets.mgus2(), "age + sex", distribution="gompertz")
    >>> result = fit.time_in_state({"age": 60, "sex": "F"}, times=600, from_state="mgus")
    >>> result.time_in_state.values.round(), bool(result.extrapolated)
    (array([205.,   8., 387.]), True)
    """
    if isinstance(histories, Panel):
        is_given = {
            "df": df is not None,
            "weights": weights is not None,
            "cluster": cluster is not None,
            "variance": variance not in (None, "model"),
            "clock": clock != "forward",
            "step": step is not None,
        }
        if refused := [option for option, given in is_given.items() if given]:
            raise ValueError(
                "A Panel is fitted with unweighted subjects, model-based errors and constant or "
                f"piecewise intensities on the forward clock. Leave out {listed(refused)}."
            )
        fitted = fit_panel(
            histories,
            formula,
            distribution=distribution,
            breaks=breaks,
            common=common,
            missing=missing,
        )
        return PanelFit(fitted)
    if common is not None:
        raise ValueError(
            "With Histories each transition is fitted apart, so common= is only for a Panel. For "
            "common coefficients use msxr.cox."
        )
    fitted = fit_parametric(
        histories,
        formula,
        distribution=distribution,
        breaks=breaks,
        df=df,
        weights=weights,
        cluster=cluster,
        variance=variance,
        missing=missing,
        clock=clock,
        step=step,
    )
    return ParametricFit(fitted)
