"""What many strata, periods, delayed entry and a wild value cost a Cox fit, against a plain one.

Run from this folder: python awkward_fits.py [subjects]
"""

import sys
import time

import numpy as np
import pandas as pd

import msxr

FORMULA = "a + b + c + d + e"
REPEATS = 3


def cohort(subjects: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(subjects, 5)), columns=list("abcde"))
    time_to_event = rng.exponential(np.exp(-0.3 * table["a"]))
    return table.assign(
        t=time_to_event,
        entry=time_to_event * rng.random(subjects),
        status=rng.random(subjects) < 0.6,
        pair=np.arange(subjects) // 2,
    )


def seconds(call) -> list[float]:
    call()
    times = []
    for _ in range(REPEATS):
        began = time.process_time()
        call()
        times.append(time.process_time() - began)
    return times


def run(subjects: int = 200_000) -> None:
    table = cohort(subjects)
    plain = msxr.Histories.from_survival(table)
    delayed = msxr.Histories.from_survival(table, entry="entry")
    first = table["t"] == table["t"][table["status"]].min()
    wild = msxr.Histories.from_survival(table.assign(a=table["a"].mask(first, 1e4)))
    fit = msxr.cox(plain, FORMULA)
    calls = {
        "plain": lambda: msxr.cox(plain, FORMULA),
        "delayed entry": lambda: msxr.cox(delayed, FORMULA),
        "matched pairs": lambda: msxr.cox(plain, FORMULA, strata="pair"),
        "three periods": lambda: msxr.cox(plain, FORMULA, varying={"a": [0.3, 1]}),
        "one value of 10,000": lambda: msxr.cox(wild, FORMULA),
        "concordance": fit.concordance,
    }
    times = {name: seconds(call) for name, call in calls.items()}
    unit = np.median(times["plain"])
    print(f"{subjects:,} subjects; a plain fit takes {unit:.2f} s of processor time")
    for name, each in times.items():
        ratios = np.array(each) / unit
        print(f"{name:>20}: {np.median(ratios):5.1f} ({ratios.min():.1f} to {ratios.max():.1f})")


if __name__ == "__main__":
    run(*map(int, sys.argv[1:]))
