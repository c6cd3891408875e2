"""Fits to large cohorts, from the table on, beside the peers."""

import pandas as pd
import peers
from measuring import beside, line, seconds
from workload import FORMULA, STATES, TIMES, cohort

import msxr


def timed(model, rows, repeat):
    """Seconds with validation included, and what the model returned."""
    found = []

    def call():
        found[:] = [model(msxr.Histories.from_long(rows, states=STATES))]

    return seconds(call, repeat), found[0]


def compare(subjects):
    repeat = 3 if subjects <= 100_000 else 2
    print(f"Fitting, {subjects:,} subjects")
    rows = cohort(subjects)
    histories = msxr.Histories.from_long(rows, states=STATES)
    ours, fit = timed(lambda h: msxr.cox(h, FORMULA), rows, repeat)
    line("Cox, daily times", ours)
    expected = fit.summary()["coefficient"].to_numpy()
    beside("PyPI survival, a coxph for each transition", peers.pypi_fits(histories), ours, expected)
    beside("R survival, likewise", peers.r("cox_fits", histories), ours, expected)

    ours, result = timed(lambda h: msxr.aalen_johansen(h).predict(), rows, repeat)
    line("Aalen-Johansen, whole matrix, every time, with errors", ours)
    expected = result.probability.sel(from_state="Tx").sel(time=TIMES, method="ffill").values
    for job in ("etm", "survfit"):
        beside(job, peers.r(job, histories, times=pd.DataFrame({"time": TIMES})), ours, expected)

    # timereg breaks ties at random, so only untied times have one right answer.
    rows = cohort(subjects, resolution=None)
    histories = msxr.Histories.from_long(rows, states=STATES)
    ours, fit = timed(lambda h: msxr.aalen(h, FORMULA), rows, repeat)
    line("Aalen, untied times", ours)
    # Increments from day 200 on: the few first to enter a state make near-singular designs.
    expected = fit.cumulative_coefficients(times=[200, 2000]).cumulative_coefficient.diff("time")
    peer = peers.r("aalen", histories, times=pd.DataFrame({"time": [200, 2000]}))
    if peer and peer[1] is not None:
        peer = peer[0], peer[1][1::2] - peer[1][::2]
    beside("timereg", peer, ours, expected.values, tolerance=1e-5)
    ours, fit = timed(lambda h: msxr.lin_ying(h, FORMULA), rows, repeat)
    line("Lin-Ying, untied times", ours)
    beside("timereg", peers.r("lin_ying", histories), ours, fit.summary()["coefficient"].to_numpy())


def run(sizes=(100_000, 1_000_000)):
    small = msxr.Histories.from_long(cohort())
    msxr.cox(small, FORMULA), msxr.aalen_johansen(small).predict()  # load the compiled code
    for subjects in sizes:
        compare(subjects)
