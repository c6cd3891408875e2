"""Bias, standard errors and the coverage of 95% intervals, on cohorts from a known truth.

Prints a Markdown table. A cohort depends only on the seed, its number and its population, so a
family gives the same rows whichever others are run.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import coverage_cohorts as draw
import coverage_questions as ask
import known_truth as truth
import numpy as np
import pandas as pd
import xarray as xr
from known_truth import BREAK, Chain, IllnessDeath
from scipy.stats import skew

import msxr

# Each population is a process, and a way to observe it. Its place in this list is part of the seed.
POPULATIONS = {
    "homogeneous": (IllnessDeath(truth.homogeneous), draw.followed),
    "proportional": (IllnessDeath(truth.proportional), draw.followed),
    "households": (IllnessDeath(truth.proportional), draw.in_households),
    "additive": (IllnessDeath(truth.additive), draw.followed),
    "fading": (IllnessDeath(truth.fading), draw.followed),
    "homogeneous, reset": (IllnessDeath(truth.homogeneous, "reset"), draw.followed),
    "proportional, reset": (IllnessDeath(truth.proportional, "reset"), draw.followed),
    "fading, reset": (IllnessDeath(truth.fading, "reset"), draw.followed),
    "waning": (IllnessDeath(truth.waning), draw.followed),
    "constant, visits": (IllnessDeath(truth.constant), draw.at_visits),
    "stepped, visits": (IllnessDeath(truth.stepped), draw.at_visits),
    "competing": (truth.CompetingRisks(), draw.competing),
    "recurrent": (truth.Recurrences(), draw.recurrent),
    "homogeneous, sampled": (IllnessDeath(truth.homogeneous), draw.sampled_by_outcome),
    "additive, sampled": (IllnessDeath(truth.additive), draw.sampled_by_outcome),
    "homogeneous, tied": (Chain(truth.homogeneous), draw.late_and_tied),
    "proportional, tied": (Chain(truth.proportional), draw.late_and_tied),
    "additive, tied": (Chain(truth.additive), draw.late_and_tied),
    "competing, tied": (truth.CompetingRisks(), draw.competing_late_and_tied),
    "proportional, late": (IllnessDeath(truth.proportional), draw.entering_late),
    "constant": (IllnessDeath(truth.constant), draw.followed),
    "stepped": (IllnessDeath(truth.stepped), draw.followed),
    "gompertz": (IllnessDeath(truth.gompertz), draw.by_inversion),
    "log-normal": (IllnessDeath(truth.log_normal), draw.by_inversion),
    "log-logistic": (IllnessDeath(truth.log_logistic), draw.by_inversion),
    "generalized-gamma": (IllnessDeath(truth.generalized_gamma), draw.by_inversion),
    "waning, tied": (Chain(truth.waning), draw.late_and_tied),
}


class Family(NamedTuple):
    population: str
    fit: Callable
    questions: list[ask.Question]


cox = partial(msxr.cox, formula="x + w")
aalen = partial(msxr.aalen, formula="x + w")
lin_ying = partial(msxr.lin_ying, formula="x + w")
mckeague_sasieni = partial(msxr.mckeague_sasieni, varying="x", constant="w")
parametric = partial(msxr.parametric, formula="x + w")
exponential = partial(parametric, distribution="exponential")
piecewise = partial(parametric, distribution="piecewise", breaks=[BREAK])
cox_by_period = partial(cox, varying={"x": [BREAK]})
fine_gray = partial(msxr.fine_gray, formula="x + w", to_state="ill")
recovery = partial(msxr.nelson_aalen, from_state="ill", to_state="well")
aalen_variance = partial(msxr.aalen_johansen, variance="aalen")
robust_variance = partial(msxr.aalen_johansen, variance="robust")
SHARED_DEATH = {
    "formula": "x + w + from_state",
    "baselines": {"death": [("well", "dead"), ("ill", "dead")]},
}


def with_true_deaths(cohort):
    """A Weibull fit in which the intensity of dying while well is given, not estimated."""

    def deaths(times, profiles):
        weibull = truth.proportional(profiles["x"], profiles["w"])["well", "dead"]
        return weibull["rate"] * weibull["shape"] * times ** (weibull["shape"] - 1)

    return parametric(cohort).with_rates({("well", "dead"): deaths})


def constant_rates(_):
    """A model that owes nothing to the cohort, since the errors of scores take the fit as given."""
    x = xr.DataArray([0, 1], coords={"x": [0, 1]})
    w = xr.DataArray(truth.CENTILES, coords={"centile": np.arange(100)})
    return msxr.from_rates({pair: steady["rate"] for pair, steady in truth.constant(x, w).items()})


FAMILIES = {
    "aj-greenwood": Family("homogeneous", msxr.aalen_johansen, ask.MARKOV),
    "aj-aalen": Family("homogeneous", aalen_variance, ask.MARKOV),
    "aj-robust": Family("homogeneous", robust_variance, ask.MARKOV),
    "kaplan-meier": Family("homogeneous", msxr.kaplan_meier, ask.SURVIVAL),
    # Nobody is ill at time 0, so a sum from there passes through tiny risk sets.
    "nelson-aalen": Family(
        "homogeneous", recovery, [ask.recoveries(1, [2, 4]), ask.recoveries(0, [1, 4])]
    ),
    "cox": Family("proportional", cox, [*ask.MARKOV, ask.TIME_ILL, ask.CONTRAST, ask.STANDARDISED]),
    "klein-keiding": Family("proportional", partial(msxr.cox, **SHARED_DEATH), ask.MARKOV),
    "cox-clustered": Family("households", partial(cox, cluster="household"), ask.MARKOV),
    # This fit is wrong on purpose, to show that the study can tell.
    "control": Family("households", cox, [ask.FROM_WELL]),
    "cox-varying": Family("waning", cox_by_period, [ask.FROM_WELL, ask.EFFECT_BY_PERIOD]),
    "lin-ying": Family("additive", lin_ying, ask.MARKOV),
    "lin-ying-shared": Family("additive", partial(msxr.lin_ying, **SHARED_DEATH), ask.MARKOV),
    "aalen": Family("fading", aalen, ask.MARKOV),
    "mckeague-sasieni": Family("fading", mckeague_sasieni, ask.MARKOV),
    "semi-aj": Family(
        "homogeneous, reset", partial(msxr.aalen_johansen, clock="reset"), ask.SEMI_MARKOV
    ),
    "semi-cox": Family("proportional, reset", partial(cox, clock="reset"), ask.SEMI_MARKOV),
    "semi-aalen": Family("fading, reset", partial(aalen, clock="reset"), ask.SEMI_MARKOV),
    "waiting-time": Family(
        "fading, reset",
        partial(msxr.waiting_time, from_state="ill", formula="x + w", draws=50),
        [ask.WAITING],
    ),
    "weibull": Family("proportional", parametric, [ask.FROM_WELL, ask.BEYOND_FOLLOW_UP]),
    "weibull-ph": Family(
        "proportional", partial(parametric, distribution="weibull-ph"), [ask.EFFECT]
    ),
    "weibull-with-rates": Family("proportional", with_true_deaths, [ask.FROM_WELL]),
    "weibull-clustered": Family(
        "households", partial(parametric, cluster="household"), [ask.FROM_WELL]
    ),
    "spline": Family(
        "proportional", partial(parametric, distribution="spline", df=2), [ask.FROM_WELL]
    ),
    "exponential": Family("constant", exponential, [ask.FROM_WELL, ask.EFFECT]),
    "piecewise": Family("stepped", piecewise, [ask.FROM_WELL, ask.EFFECT]),
    "gompertz": Family(
        "gompertz", partial(parametric, distribution="gompertz"), [ask.FROM_WELL, ask.EFFECT]
    ),
    **{
        name: Family(
            name, partial(parametric, distribution=name), [ask.FROM_WELL, ask.EFFECT_ON_TIME]
        )
        for name in ("log-normal", "log-logistic", "generalized-gamma")
    },
    "semi-weibull": Family(
        "proportional, reset", partial(parametric, clock="reset"), [ask.FROM_WELL]
    ),
    "panel": Family("constant, visits", exponential, [ask.FROM_WELL, ask.EFFECT]),
    "panel-piecewise": Family("stepped, visits", piecewise, [ask.FROM_WELL, ask.EFFECT]),
    "scores": Family("constant", constant_rates, [ask.SCORES]),
    "fine-gray": Family("competing", fine_gray, ask.SUBDISTRIBUTION),
    "recurrent-aj": Family("recurrent", msxr.aalen_johansen, [ask.MEAN_COUNT]),
    "recurrent-nelson-aalen": Family(
        "recurrent", partial(msxr.nelson_aalen, to_state="well"), [ask.CUMULATIVE_RATE]
    ),
    "recurrent-cox": Family("recurrent", cox, [ask.MEAN_COUNT_WITH_X, ask.RATE_RATIO]),
    "weighted-kaplan-meier": Family(
        "homogeneous, sampled", partial(msxr.kaplan_meier, weights="weight"), ask.SURVIVAL
    ),
    "weighted-nelson-aalen": Family(
        "homogeneous, sampled", partial(recovery, weights="weight"), [ask.recoveries(1, [2, 4])]
    ),
    "weighted-aalen": Family(
        "additive, sampled", partial(aalen, weights="weight"), [ask.FROM_WELL]
    ),
    "weighted-lin-ying": Family(
        "additive, sampled", partial(lin_ying, weights="weight"), [ask.FROM_WELL]
    ),
    "weighted-mckeague-sasieni": Family(
        "additive, sampled", partial(mckeague_sasieni, weights="weight"), [ask.FROM_WELL]
    ),
    "tied-aj-greenwood": Family("homogeneous, tied", msxr.aalen_johansen, [ask.FROM_WELL]),
    "tied-aj-aalen": Family("homogeneous, tied", aalen_variance, [ask.FROM_WELL]),
    "tied-aj-robust": Family("homogeneous, tied", robust_variance, [ask.FROM_WELL]),
    "tied-kaplan-meier": Family("homogeneous, tied", msxr.kaplan_meier, ask.SURVIVAL),
    "tied-nelson-aalen": Family("homogeneous, tied", recovery, [ask.recoveries(1, [2, 4])]),
    "tied-cox": Family("proportional, tied", cox, [ask.FROM_WELL, ask.EFFECT]),
    "tied-cox-robust": Family(
        "proportional, tied", partial(cox, variance="robust"), [ask.FROM_WELL, ask.EFFECT]
    ),
    "tied-cox-varying": Family(
        "waning, tied", cox_by_period, [ask.FROM_WELL, ask.EFFECT_BY_PERIOD]
    ),
    "tied-aalen": Family("additive, tied", aalen, [ask.FROM_WELL]),
    "tied-lin-ying": Family("additive, tied", lin_ying, [ask.FROM_WELL]),
    "tied-fine-gray": Family("competing, tied", fine_gray, ask.SUBDISTRIBUTION),
    "tied-scores": Family("proportional, tied", constant_rates, [ask.SCORES]),
    "late-weibull": Family("proportional, late", parametric, [ask.FROM_WELL]),
}


def draw_cohort(population, *, subjects, seed, number):
    process, observe = POPULATIONS[population]
    place = list(POPULATIONS).index(population)
    return observe(process, subjects, np.random.default_rng([seed, place, number]))


def answer(family, cohort):
    """An array (cell, 4) of each estimate, its standard error and its two limits."""
    with warnings.catch_warnings():
        # A cohort that draws a warning counts like any other.
        warnings.simplefilter("ignore", msxr.MsxrWarning)
        fit = family.fit(cohort)
        return np.concatenate([question.ask(fit, cohort) for question in family.questions])


def true_values(family):
    process, _ = POPULATIONS[family.population]
    values = {}
    for question in family.questions:
        values |= question.truth(process)
    return values


def summarise(answers, true_by_cell):
    """Each figure and its Monte Carlo error, from (cohort, cell, 4) answers."""
    estimate, se, lower, upper = np.moveaxis(answers, -1, 0)
    true, root = np.array(list(true_by_cell.values())), np.sqrt(len(answers))
    spread = estimate.std(axis=0, ddof=1)
    ratio = se.mean(axis=0) / spread
    # Each cohort's influence on the log of the ratio, which needs no normality.
    influence = se / se.mean(axis=0) - ((estimate - estimate.mean(axis=0)) / spread) ** 2 / 2
    coverage = ((lower <= true) & (true <= upper)).mean(axis=0)  # a missing limit is a miss
    figures = {
        "truth": true,
        "spread": spread,
        "bias": estimate.mean(axis=0) - true,
        "bias_mc": spread / root,
        "ratio": ratio,
        "ratio_mc": ratio * influence.std(axis=0, ddof=1) / root,
        "coverage": coverage,
        "coverage_mc": np.sqrt(coverage * (1 - coverage)) / root,
        "too_low": (upper < true).mean(axis=0),
        "too_high": (lower > true).mean(axis=0),
        "skewness": skew(estimate, axis=0),
    }
    return pd.DataFrame(figures, index=list(true_by_cell))


def study(families, *, cohorts, subjects=1000, seed=0):
    """Yield each family's name with its summary. Families of one population share its cohorts."""
    for population in POPULATIONS:
        answers = {name: [] for name in families if FAMILIES[name].population == population}
        if not answers:
            continue
        for number in range(cohorts):
            cohort = draw_cohort(population, subjects=subjects, seed=seed, number=number)
            for name, by_cohort in answers.items():
                by_cohort.append(answer(FAMILIES[name], cohort))
        for name, by_cohort in answers.items():
            yield name, summarise(np.array(by_cohort), true_values(FAMILIES[name]))


def markdown(family, summary):
    return "\n".join(
        f"| {'' if number else f'`{family}`'} | {row.Index} | {row.truth:.4f} | {row.spread:.4f} "
        f"| {row.bias:+.4f} ({row.bias_mc:.4f}) | {row.ratio:.3f} ({row.ratio_mc:.3f}) "
        f"| {100 * row.coverage:.1f} ({100 * row.coverage_mc:.1f}) "
        f"| {100 * row.too_low:.1f} | {100 * row.too_high:.1f} | {row.skewness:.2f} |"
        for number, row in enumerate(summary.itertuples())
    )


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=5)
    parser.add_argument("--subjects", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    options = parser.parse_args(arguments)
    if options.cohorts < 2:
        parser.error("a spread needs at least 2 cohorts")
    print(
        "| family | cell | truth | spread | bias | error / spread | coverage, % "
        "| too low, % | too high, % | skewness |"
    )
    print("|---|---|" + "--:|" * 8)
    for family, summary in study(**vars(options)):
        print(markdown(family, summary), flush=True)


if __name__ == "__main__":
    main()
