"""What each option costs beside plain Cox, and how the slow jobs grow with the cohort.

Run alone, it takes ``--subjects`` for the largest cohort, and the names of the parts to run.
"""

import argparse
import time
import warnings
from functools import partial

import numpy as np
from measuring import Timing, duration, line, megabytes
from workload import FORMULA, TIMES, cohort, main_cohort, profiles

import msxr

ASKED = {"times": TIMES, "from_state": "Tx"}
REPEATS = 9
ILLNESS_DEATH = {"Tx": {"Rec": 1.0, "Death": 0.5}, "Rec": {"Death": 1.0}}


def processor_seconds(call):
    began = time.process_time()
    call()
    return time.process_time() - began


def timed(call):
    """Processor time, after a call that compiles what it needs."""
    call()
    return Timing([processor_seconds(call) for _ in range(3)])


def histories(rows):
    """With sampling weights, and in clusters of ten."""
    weight = np.random.default_rng(2).uniform(0.5, 2, rows["id"].max() + 1)
    return msxr.Histories.from_long(rows.assign(weight=weight[rows["id"]], centre=rows["id"] // 10))


def jobs():
    """By name: the number of profiles, and a function of a table of them."""
    h, reference = histories(main_cohort()), profiles(1, seed=9).iloc[0].to_dict()
    cox, weighted = msxr.cox(h, FORMULA), msxr.cox(h, FORMULA, weights="weight")
    partly = msxr.mckeague_sasieni(h, varying="z1 + z2", constant="z0 + z3 + z4 + z5")
    return {
        "plain Cox": (4096, cox.predict),
        "robust Cox": (512, msxr.cox(h, FORMULA, variance="robust").predict),
        "weighted Cox": (512, weighted.predict),
        "clustered Cox": (512, msxr.cox(h, FORMULA, cluster="centre").predict),
        "weighted Cox, time in state": (256, weighted.time_in_state),
        "weighted Cox, expected transitions": (256, weighted.expected_transitions),
        "weighted Cox, cumulative intensity": (256, weighted.cumulative_intensity),
        "weighted Cox, a contrast": (256, partial(weighted.contrast, reference=reference)),
        "Cox on the reset clock": (128, msxr.cox(h, FORMULA, clock="reset").predict),
        "weighted Cox on the reset clock": (
            64,
            msxr.cox(h, FORMULA, clock="reset", weights="weight").predict,
        ),
        "a band from 1,000 draws": (64, cox.band),
        "the same for weighted Cox": (64, weighted.band),
        "Lin-Ying": (1024, msxr.lin_ying(h, FORMULA).predict),
        "McKeague-Sasieni": (1024, partly.predict),
        "standardising, for each subject": (4096, cox.standardize),
        "time in state": (2048, cox.time_in_state),
        "time in state with a discount": (2048, partial(cox.time_in_state, discount=1e-4)),
    }


def computed(method, table, **options):
    return method(table, **ASKED, **options).compute()


def options():
    """Each job takes its turn in every round, so that a busy machine slows them all alike."""
    print("Options: processor time for each profile at 20 times with errors, over plain Cox's")
    calls = {
        name: (count, partial(computed, method, profiles(count)))
        for name, (count, method) in jobs().items()
    }
    for _, call in calls.values():
        call()  # which compiles its kernels
    rounds = np.array(
        [
            [processor_seconds(call) / count for count, call in calls.values()]
            for _ in range(REPEATS)
        ]
    )
    for name, taken, ratios in zip(calls, rounds.T, (rounds / rounds[:, :1]).T, strict=True):
        print(
            f"  {name:<38}{duration(np.median(taken)):>10}{np.median(ratios):>9,.1f} times "
            f"({ratios.min():,.1f} to {ratios.max():,.1f})",
            flush=True,
        )


def robust_curves(largest):
    print("One curve with robust errors at every event time, on untied times")
    fits = {
        "Aalen-Johansen": partial(msxr.aalen_johansen, variance="robust"),
        "landmark": partial(msxr.aalen_johansen, landmark=(30, "Tx")),
        "weighted": partial(msxr.aalen_johansen, weights="weight"),
        "clustered": partial(msxr.aalen_johansen, cluster="centre"),
        "robust Cox": partial(msxr.cox, formula=FORMULA, variance="robust"),
    }
    sizes, profile = [largest // 10, largest], profiles(1).iloc[0].to_dict()
    cohorts = [histories(cohort(size, risks=ILLNESS_DEATH, resolution=None)) for size in sizes]
    for name, fit_to in fits.items():
        given = [profile] if "Cox" in name else []
        small, large = (timed(partial(fit_to(h).predict, *given, from_state="Tx")) for h in cohorts)
        line(f"{name}, {sizes[0]:,} subjects", small)
        line(f"  {sizes[1]:,} subjects", large, f"{large / small:.1f} times as long")


def registry(subjects):
    print(f"A Cox fit to {subjects:,} subjects with untied times")
    rows = cohort(subjects, risks=ILLNESS_DEATH, resolution=None)
    h, members = msxr.Histories.from_long(rows), rows.drop_duplicates("id")
    fit = msxr.cox(h, FORMULA)

    band = partial(fit.band, members[:1], times=[365, 1825], from_state="Tx")
    line("a band at two times", timed(band), f"{megabytes(band):,.0f} MB")
    for name, model in {"Cox": fit, "Aalen": msxr.aalen(h, FORMULA)}.items():
        exact, pooled = (
            timed(partial(computed, model.predict, members[:count], tolerance=tolerance)) / count
            for count, tolerance in ((256, None), (min(subjects, 20_000), 1e-4))
        )
        line(f"{name}, for each profile", exact)
        line("  with tolerance=1e-4", pooled, f"{exact / pooled:.1f} times as fast")
    taken = timed(partial(computed, fit.standardize, members, tolerance=1e-4))
    line("standardising Cox over them all with tolerance=1e-4", taken)


def run(parts=("options", "robust", "registry"), subjects=100_000):
    every = {
        "options": options,
        "robust": partial(robust_curves, subjects),
        "registry": partial(registry, subjects),
    }
    for part in parts:
        every[part]()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["options", "robust", "registry"])
    parser.add_argument("--subjects", type=int, default=100_000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", msxr.MsxrWarning)
    run(arguments.parts, arguments.subjects)
