"""Bias, standard errors and the coverage of 95% intervals, on cohorts from a known truth.

Prints a Markdown table. A cohort depends only on the seed, its number and its population, so a
family gives the same rows whichever others are run.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from known_truth import STATES, Population, additive, fading, homogeneous, proportional

import msxr

PROFILE, REFERENCE = {"x": 1, "w": 0.7}, {"x": 0, "w": 0.7}
WELL, ILL, DEAD = range(3)
DRAWS = 50  # of the waiting-time bootstrap

POPULATIONS = {
    "homogeneous": Population(homogeneous),
    "proportional": Population(proportional),
    "households": Population(proportional, households=True),
    "additive": Population(additive),
    "fading": Population(fading),
    "homogeneous, reset": Population(homogeneous, "reset"),
    "proportional, reset": Population(proportional, "reset"),
    "fading, reset": Population(fading, "reset"),
}


class Question(NamedTuple):
    variable: str
    ask: Callable  # (fit, histories) -> a Dataset with one value for each cell
    truth: Callable  # population -> {cell: true value}


def probabilities(from_state, to_states, start, time, origin="start"):
    def ask(fit, _):
        return fit.predict(
            PROFILE, times=time, from_state=from_state, to_state=to_states, **{origin: start}
        )

    def truth(population):
        row = population.path(PROFILE, start, time)[-1, STATES.index(from_state)]
        return {f"{from_state} {start} → {to} {time}": row[STATES.index(to)] for to in to_states}

    return Question("probability", ask, truth)


FROM_WELL = probabilities("well", ["ill", "dead"], 0, 4)
MARKOV = [FROM_WELL, probabilities("ill", ["well"], 1, 3)]
SEMI_MARKOV = [FROM_WELL, probabilities("ill", ["well"], 1, 3, origin="elapsed")]
TIME_ILL = Question(
    "time_in_state",
    lambda fit, _: fit.time_in_state(PROFILE, times=4, from_state="well", to_state="ill"),
    lambda p: {"time ill by 4": p.time_in_state(PROFILE, 4)[WELL, ILL]},
)
CONTRAST = Question(
    "difference",
    lambda fit, _: fit.contrast(PROFILE, REFERENCE, times=4, from_state="well", to_state="dead"),
    lambda p: {
        "dead 4, x = 1 less x = 0": (p.path(PROFILE, 0, 4) - p.path(REFERENCE, 0, 4))[
            -1, WELL, DEAD
        ]
    },
)
STANDARDISED = Question(
    "probability",
    lambda fit, histories: fit.standardize(
        histories.to_long().drop_duplicates("id")[["w"]],
        profiles={"x": 1},
        sampling=True,
        times=4,
        from_state="well",
        to_state="dead",
        chunks=None,
    ),
    lambda p: {"dead 4, standardised to x = 1": p.average(1, 4)[WELL, DEAD]},
)
SURVIVAL = Question(
    "survival",
    lambda fit, _: fit.survival([1, 4]),
    lambda p: {f"alive {t}": 1 - p.path(PROFILE, 0, t)[-1, WELL, DEAD] for t in (1, 4)},
)
RESTRICTED_MEAN = Question(
    "restricted_mean",
    lambda fit, _: fit.restricted_mean(4),
    lambda p: {"time alive by 4": 4 - p.time_in_state(PROFILE, 4)[WELL, DEAD]},
)


def recoveries(start, times):
    def truth(population):
        first, *later = population.cumulative(PROFILE, [start, *times])[:, ILL, WELL]
        return {f"recovery, {start} to {t}": a - first for t, a in zip(times, later, strict=True)}

    return Question(
        "cumulative_hazard", lambda fit, _: fit.cumulative_hazard(times, start=start), truth
    )


def _waiting_truth(population):
    base, with_x = (-population.cumulative({"x": x, "w": 0}, [2])[0, ILL, ILL] for x in (0, 1))
    return {"intercept at wait 2": base, "x at wait 2": with_x - base}


WAITING = Question(
    "cumulative_coefficient",
    lambda fit, _: fit.cumulative_coefficients(times=2).isel(term=[0, 1]),
    _waiting_truth,
)


def _cox(**options):
    return partial(msxr.cox, formula="x + w", **options)


def _shared(model):
    """One baseline and one effect of each covariate for the two ways to die."""
    deaths = [("well", "dead"), ("ill", "dead")]
    return partial(model, formula="x + w + from_state", baselines={"death": deaths})


# The population, the fit, and what it is asked.
FAMILIES = {
    "aj-greenwood": ("homogeneous", msxr.aalen_johansen, MARKOV),
    "aj-aalen": ("homogeneous", partial(msxr.aalen_johansen, variance="aalen"), MARKOV),
    "aj-robust": ("homogeneous", partial(msxr.aalen_johansen, variance="robust"), MARKOV),
    "kaplan-meier": ("homogeneous", msxr.kaplan_meier, [SURVIVAL, RESTRICTED_MEAN]),
    "nelson-aalen": (
        "homogeneous",
        partial(msxr.nelson_aalen, from_state="ill", to_state="well"),
        # Nobody is ill at time 0, so a sum from there passes through tiny risk sets.
        [recoveries(1, [2, 4]), recoveries(0, [1, 4])],
    ),
    "cox": ("proportional", _cox(), [*MARKOV, TIME_ILL, CONTRAST, STANDARDISED]),
    "klein-keiding": ("proportional", _shared(msxr.cox), MARKOV),
    "cox-clustered": ("households", _cox(cluster="household"), MARKOV),
    # Wrong on purpose: it shows that the study can tell.
    "control": ("households", _cox(), [FROM_WELL]),
    "lin-ying": ("additive", partial(msxr.lin_ying, formula="x + w"), MARKOV),
    "lin-ying-shared": ("additive", _shared(msxr.lin_ying), MARKOV),
    "aalen": ("fading", partial(msxr.aalen, formula="x + w"), MARKOV),
    "mckeague-sasieni": (
        "fading",
        partial(msxr.mckeague_sasieni, varying="x", constant="w"),
        MARKOV,
    ),
    "semi-aj": ("homogeneous, reset", partial(msxr.aalen_johansen, clock="reset"), SEMI_MARKOV),
    "semi-cox": ("proportional, reset", _cox(clock="reset"), SEMI_MARKOV),
    "semi-aalen": (
        "fading, reset",
        partial(msxr.aalen, formula="x + w", clock="reset"),
        SEMI_MARKOV,
    ),
    "waiting-time": (
        "fading, reset",
        partial(msxr.waiting_time, state="ill", formula="x + w", draws=DRAWS),
        [WAITING],
    ),
}


def _answers(family, histories):
    """(cell, 4): the estimate, its error, and the limits on the quantity's default scale."""
    _, fit_to, questions = FAMILIES[family]
    fit, found = fit_to(histories), []
    for question in questions:
        result = question.ask(fit, histories).msxr.interval()
        names = [question.variable + suffix for suffix in ("", "_se", "_lower", "_upper")]
        found.append(np.column_stack([result[name].values.ravel() for name in names]))
    return np.concatenate(found)


def summarise(answers, truth):
    """Each figure and its Monte Carlo error, from (cohort, cell, 4) answers and {cell: truth}."""
    estimate, se, lower, upper = np.moveaxis(answers, -1, 0)
    true, root = np.array(list(truth.values())), np.sqrt(len(answers))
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
    }
    return pd.DataFrame(figures, index=list(truth))


def study(families, *, cohorts, subjects=1000, seed=0):
    """Yield each family with its summary. Families of one population share its cohorts."""
    for key, (name, population) in enumerate(POPULATIONS.items()):
        answers = {family: [] for family in families if FAMILIES[family][0] == name}
        for number in range(cohorts if answers else 0):
            histories = population.cohort(subjects, np.random.default_rng([seed, key, number]))
            with warnings.catch_warnings():
                # A cohort that draws a warning counts like any other.
                warnings.simplefilter("ignore", msxr.MsxrWarning)
                for family, found in answers.items():
                    found.append(_answers(family, histories))
        for family, found in answers.items():
            truths = [question.truth(population) for question in FAMILIES[family][2]]
            yield family, summarise(np.array(found), {k: v for t in truths for k, v in t.items()})


def markdown(family, summary):
    return "\n".join(
        f"| {'' if number else f'`{family}`'} | {row.Index} | {row.truth:.4f} | {row.spread:.4f} "
        f"| {row.bias:+.4f} ({row.bias_mc:.4f}) | {row.ratio:.3f} ({row.ratio_mc:.3f}) "
        f"| {100 * row.coverage:.1f} ({100 * row.coverage_mc:.1f}) |"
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
    print("| family | cell | truth | spread | bias | error / spread | coverage, % |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for family, summary in study(**vars(options)):
        print(markdown(family, summary), flush=True)


if __name__ == "__main__":
    main()
