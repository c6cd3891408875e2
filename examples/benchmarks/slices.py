"""Slices of a lazy grid of 100 million profiles, each beside the call that asks for it directly."""

import time
import warnings
from statistics import median

import numpy as np
from workload import COVARIATES, FORMULA, TIMES, cohort, profiles

import msxr

AXES = {
    name: np.linspace(-1, 1, length)
    for name, length in zip(COVARIATES, [60, 60, 10, 10, 10, 28], strict=True)
}
ONE = {name: values[3] for name, values in AXES.items()}
SUMS = {"alive": ["Tx", "Rec", "AE", "RecAE"], "failed": ["Rel", "Death"]}
SLICES = {
    "one profile": ONE,
    "one profile at one time": ONE | {"time": TIMES[4]},
    "a 60 by 60 heat map": {name: ONE[name] for name in COVARIATES[2:]} | {"time": TIMES[4]},
    "scattered lists": {name: list(values[::9]) for name, values in AXES.items()},
}
QUESTIONS = {
    "predict": lambda fit, grid, **options: fit.predict(grid, **options),
    "interval": lambda fit, grid, **options: fit.predict(grid, **options).msxr.interval(),
    "combine": lambda fit, grid, **options: (
        fit.predict(grid, covariance=True, **options).msxr.combine(SUMS).msxr.interval()
    ),
    "time in state": lambda fit, grid, **options: fit.time_in_state(grid, **options),
    "contrast": lambda fit, grid, **options: fit.contrast(grid, dict.fromkeys(ONE, 0), **options),
}


def processor_seconds(call, repeat=5):
    """The time of each of several calls, summed over all threads."""
    taken = []
    for _ in range(repeat):
        begun = time.process_time()
        call()
        taken.append(time.process_time() - begun)
    return taken


def milliseconds(taken):
    return f"{1e3 * median(taken):6.1f} ms ({1e3 * min(taken):.1f} to {1e3 * max(taken):.1f})"


def compare_slice(fit, ask, lazy, selection):
    """Check a slice against the direct call, and return the times of both."""
    covariates = AXES | {name: selection[name] for name in AXES if name in selection}

    def sliced():
        return lazy.sel(selection).compute()

    def direct():
        times = selection.get("time", TIMES)
        return ask(fit, msxr.grid(**covariates), times=times, from_state="Tx").compute()

    name = next(iter(lazy.data_vars))
    np.testing.assert_allclose(sliced()[name], direct()[name], rtol=1e-9, atol=1e-12)
    return processor_seconds(sliced), processor_seconds(direct)


def slices(fit):
    grid = msxr.grid(**AXES)
    print(f"Slices of {grid}, in processor time: median (range)")
    for question, ask in QUESTIONS.items():

        def build(ask=ask):
            return ask(fit, grid, times=TIMES, from_state="Tx")

        print(f"  {question + ', building the result':<42}{milliseconds(processor_seconds(build))}")
        for name, selection in SLICES.items():
            sliced, direct = compare_slice(fit, ask, build(), selection)
            ratio = median(sliced) / median(direct)
            print(f"    {name:<40}{milliseconds(sliced):<30}{ratio:.1f} times the direct call")


def default_chunks(fit):
    print("A whole table: processor time at the default chunks, as a multiple of the best")
    for count in (2_000, 10_000, 50_000):
        table, least = profiles(count), {}
        for chunks in ("auto", None, 1024, 4096, 16_384):

            def call(table=table, chunks=chunks):
                fit.predict(table, times=TIMES, from_state="Tx", chunks=chunks).compute()

            least[chunks] = min(processor_seconds(call, repeat=3))
        each, ratio = 1e6 * least["auto"] / count, least["auto"] / min(least.values())
        print(f"  {count:>7,} profiles{each:8.1f} µs each{ratio:8.2f}")


def run():
    fit = msxr.cox(msxr.Histories.from_long(cohort()), FORMULA)
    slices(fit)
    default_chunks(fit)


if __name__ == "__main__":
    # Random profiles include some that are extreme enough to be improper.
    warnings.simplefilter("ignore", msxr.MsxrWarning)
    run()
