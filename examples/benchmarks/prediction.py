"""Bulk prediction through the public interface, for each profile, beside the peers."""

from functools import partial

import dask
import numpy as np
import pandas as pd
import peers
from measuring import beside, line, seconds
from workload import COVARIATES, FORMULA, STATES, TIMES, main_cohort, profiles

import msxr

ONE_ROW = {"times": TIMES, "from_state": "Tx"}


def each(fit, count, repeat=5, **options):
    """Seconds for each of ``count`` distinct profiles, with the result in memory."""
    table = profiles(count)
    fit.predict(table[:2], **options)
    return seconds(lambda: fit.predict(table, **options).compute(), repeat) / count


def on_one_thread(measure):
    with dask.config.set(num_workers=1):
        return measure()


def cox(fit, histories):
    few, times = profiles(1000), pd.DataFrame({"time": TIMES})
    expected = fit.predict(few, se=False, chunks=None, **ONE_ROW).probability.values
    pypi = peers.pypi_predictions(histories, few, censor=False)

    ours = each(fit, 100_000, **ONE_ROW)
    line("Cox, one starting state, 20 times, with errors", ours)
    beside("PyPI survival, every event time, no errors", pypi, ours, expected)
    for count in (2_000, 20_000):
        taken = each(fit, count, 9, **ONE_ROW)
        line(f"  the same for {count:,} profiles", taken)
        beside("PyPI survival", pypi, taken, expected)
    found = peers.pypi_predictions(histories, few, censor=True)
    beside("PyPI survival as by default, with censoring times", found, ours, expected)
    found = peers.r("cox_predictions", histories, profiles=few[:100], times=times)
    beside("R survival, every time, no errors", found, ours, expected[:100])
    serial = on_one_thread(partial(each, fit, 50_000, **ONE_ROW))
    line("  msxr on one thread", serial, f"all threads give {serial / ours:.2f} times that speed")

    plain = each(fit, 20_000, from_state="Tx", se=False)
    line("Cox, one starting state, every event time, no errors", plain)
    beside("PyPI survival", pypi, plain, expected)

    whole = each(fit, 1500, 3)
    line("Cox, whole matrix, every event time, with errors", whole)
    beside(
        "mstate", peers.r("mstate", histories, profiles=few[:3], times=times), whole, expected[:3]
    )
    return ours


def additive(histories, cox_seconds):
    varying, constant = " + ".join(COVARIATES[:3]), " + ".join(COVARIATES[3:])
    for name, fit, count in [
        ("Aalen", msxr.aalen(histories, FORMULA), 100_000),
        ("Lin-Ying", msxr.lin_ying(histories, FORMULA), 5000),
        (
            "McKeague-Sasieni",
            msxr.mckeague_sasieni(histories, varying=varying, constant=constant),
            5000,
        ),
    ]:
        taken = each(fit, count, 3, **ONE_ROW)
        line(f"{name}, as the first job", taken, f"{taken / cox_seconds:.1f} times Cox")


def small_jobs(fit):
    one = profiles(1).iloc[0].to_dict()
    line("One profile, 20 times, with errors", seconds(lambda: fit.predict(one, **ONE_ROW), 50))
    shifted = (TIMES + shift for shift in range(1, 51))
    taken = seconds(lambda: fit.predict(one, times=next(shifted), from_state="Tx"), 50)
    line("  at new times for each call", taken)
    axis = np.linspace(-2, 2, 791)
    grid = msxr.grid(**{name: [0, 1] if i % 3 else axis for i, name in enumerate(COVARIATES)})
    line(
        "Declaring a result for ten million profiles", seconds(lambda: fit.predict(grid, **ONE_ROW))
    )
    lazy, rng = fit.predict(grid, **ONE_ROW), np.random.default_rng(0)
    taken = [
        seconds(lazy.isel({name: rng.integers(lazy.sizes[name]) for name in COVARIATES}).compute, 1)
        for _ in range(21)
    ]
    line("  computing one slice of it (median)", np.median(taken))
    population = profiles(2000)
    fit.standardize(population, **ONE_ROW), fit.band(one, from_state="Tx")  # compile them
    taken = seconds(lambda: fit.standardize(population, **ONE_ROW), 3)
    line("Standardising over 2,000 subjects, 20 times, with errors", taken)
    starts = np.linspace(0, 1000, 200)
    taken = seconds(lambda: fit.predict(one, times=2000, start=starts, from_state="Tx"))
    line("One horizon from 200 starts, with errors", taken)
    taken = seconds(lambda: fit.band(one, from_state="Tx", between=(30, 2000)), 3)
    line("A band from 1,000 draws, at every event time", taken)


def run():
    histories = msxr.Histories.from_long(main_cohort(), states=STATES)
    fit = msxr.cox(histories, FORMULA)
    times = fit.predict(profiles(1), se=False).sizes["time"]
    print(f"Prediction, for each profile: {len(fit.summary())} coefficients, {times} event times")
    additive(histories, cox(fit, histories))
    small_jobs(fit)
