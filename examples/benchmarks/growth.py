"""How time and memory grow when one size of the workload grows."""

from measuring import duration, megabytes, seconds
from workload import SUBJECTS, TIMES, chain, cohort, profiles

import msxr


def cost(call):
    return seconds(call, 3), megabytes(call)


def measure(count=10_000, subjects=SUBJECTS, covariates=6, **options):
    rows = cohort(subjects, covariates=covariates, **options)
    table = profiles(count, covariates=covariates)
    histories, formula = msxr.Histories.from_long(rows), " + ".join(table.columns)
    fit = msxr.cox(histories, formula)

    def predict():
        return fit.predict(table, times=TIMES, from_state=rows["from_state"][0], chunks=None)

    moved = rows.dropna(subset="to_state")
    jumps = len(moved.drop_duplicates(["stop", "from_state", "to_state"]))
    return (
        moved["stop"].nunique(),
        jumps,
        *cost(lambda: msxr.cox(histories, formula)),
        *cost(predict),
    )


def run():
    print("Growth: a Cox fit, and 10,000 profiles at 20 times with errors")
    print(f"  {'':<28}{'event times':>12}{'jumps':>8}{'fit':>10}{'MB':>7}{'predict':>10}{'MB':>7}")
    for name, options in {
        "the workload": {},
        "10 times the profiles": {"count": 100_000},
        "10 times the subjects": {"subjects": 10 * SUBJECTS},
        "10 times the event times": {"subjects": 3400, "resolution": None},
        "10 times the coefficients": {"covariates": 60},
        "20 states, 54 transitions": {"risks": chain(20)},
    }.items():
        times, jumps, fitting, fit_peak, predicting, peak = measure(**options)
        print(
            f"  {name:<28}{times:>12,}{jumps:>8,}{duration(fitting):>10}{fit_peak:>7.0f}"
            f"{duration(predicting):>10}{peak:>7.0f}",
            flush=True,
        )
