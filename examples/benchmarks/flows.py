"""What steps by a matrix exponential cost beside plain Cox, and what pooling jumps saves.

Each figure is a ratio of processor times within one round: the median, and the range.
"""

import time
import warnings
from functools import partial

import numpy as np
from workload import COVARIATES, FORMULA, STATES, TIMES, cohort, profiles

import msxr

ROUNDS = 7
ASKED = {"times": TIMES, "from_state": "Tx"}


def per_profile(method, table, **options):
    begun = time.process_time()
    method(table, **ASKED, **options).compute()
    return (time.process_time() - begun) / len(table)


def report(name, numerator, denominator, rounds=ROUNDS):
    numerator(), denominator()  # which loads the kernels
    ratios = [numerator() / denominator() for _ in range(rounds)]
    spread = f"({min(ratios):.1f} to {max(ratios):.1f})"
    print(f"  {name:<58}{np.median(ratios):>6.1f}  {spread}", flush=True)


def beside_cox():
    histories, table = msxr.Histories.from_long(cohort(), states=STATES), profiles(4096)
    cox, few = msxr.cox(histories, FORMULA), table[:1024]
    partly = msxr.mckeague_sasieni(histories, varying="z0", constant=" + ".join(COVARIATES[1:]))
    exponential = msxr.cox(histories, FORMULA, jumps="exponential")
    jobs = {
        "Lin-Ying": partial(per_profile, msxr.lin_ying(histories, FORMULA).predict, few),
        "McKeague-Sasieni": partial(per_profile, partly.predict, few),
        "time in state": partial(per_profile, cox.time_in_state, table),
        "time in state, discounted": partial(per_profile, cox.time_in_state, table, discount=1e-4),
        "exponential jumps": partial(per_profile, exponential.predict, table),
    }
    print("For each profile, with errors, as a multiple of plain Cox")
    for name, job in jobs.items():
        report(name, job, partial(per_profile, cox.predict, table))
    extreme = table.copy()
    extreme.loc[0, "z0"] = 100.0
    print("Exponential jumps with one extreme profile among 4,096, as a multiple of none")
    with_one = partial(per_profile, exponential.predict, extreme)
    report("z0 = 100", with_one, jobs["exponential jumps"])


def pooling(subjects=100_000):
    histories = msxr.Histories.from_long(cohort(subjects, resolution=None), states=STATES)
    table = profiles(20_000)
    print(f"How many times faster tolerance=1e-4 is than exact, on {subjects:,} untied subjects")
    print(f"  (each call lays out its steps anew; the pooled ones have {len(table):,} profiles)")
    for name, fit, exactly in [
        ("Cox", msxr.cox(histories, FORMULA), 512),
        ("Aalen", msxr.aalen(histories, FORMULA), 256),
    ]:
        exact = partial(per_profile, fit.predict, table[:exactly])
        report(name, exact, partial(per_profile, fit.predict, table, tolerance=1e-4), rounds=3)


def run():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", msxr.MsxrWarning)  # additive fits can be improper
        beside_cox()
        pooling()


if __name__ == "__main__":
    run()
