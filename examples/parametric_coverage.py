"""The coverage study for parametric fits: within follow-up, beyond it, and with a given rate.

The cohorts and true values are those of coverage_study.py. Their intensities are Weibull, which
the spline and the generalised gamma include, and follow-up ends at time 6.
"""

from functools import partial

import coverage_study as study
from known_truth import proportional

import msxr

BEYOND = study.probabilities("well", ["ill", "dead"], 0, 9)


def _parametric(**options):
    return partial(msxr.parametric, formula="x + w", **options)


def _with_true_deaths(histories):
    def deaths(times, profiles):
        truth = proportional(profiles["x"], profiles["w"])["well", "dead"]
        return truth["rate"] * truth["shape"] * times ** (truth["shape"] - 1)

    return _parametric()(histories).with_rates({("well", "dead"): deaths})


FAMILIES = {
    "weibull": (
        "proportional",
        _parametric(),
        [*study.MARKOV, BEYOND, study.TIME_ILL, study.CONTRAST],
    ),
    "spline": ("proportional", _parametric(distribution="spline", df=2), [study.FROM_WELL, BEYOND]),
    "generalized-gamma": (
        "proportional",
        _parametric(distribution="generalized-gamma"),
        [study.FROM_WELL],
    ),
    "weibull-with-rates": ("proportional", _with_true_deaths, [study.FROM_WELL]),
    "weibull-clustered": ("households", _parametric(cluster="household"), [study.FROM_WELL]),
    "semi-weibull": ("proportional, reset", _parametric(clock="reset"), study.SEMI_MARKOV),
}

if __name__ == "__main__":
    study.FAMILIES = FAMILIES
    study.main()
