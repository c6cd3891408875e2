"""Standard errors of Cox transition probabilities: msxr's, a bootstrap's, and mstate's.

The bootstrap resamples subjects and refits, so it relies on neither formula. mstate's column
appears if R has that package. The default data are msxr.datasets.mgus2().
"""

import argparse
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import msxr

NO_MSTATE = 3
PROBTRANS = f"""
if (!suppressMessages(require(mstate, quietly = TRUE))) quit(status = {NO_MSTATE})
given <- as.numeric(commandArgs(TRUE))  # states, from-state, start, time
rows <- read.csv("rows.csv")
graph <- matrix(NA, given[1], given[1], dimnames = list(1:given[1], 1:given[1]))
graph[cbind(rows$from, rows$to)] <- rows$trans
k <- seq_len(max(rows$trans))
z <- grep("^z", names(rows), value = TRUE)
expand <- function(table) {{
  table <- structure(table, trans = graph, class = c("msdata", "data.frame"))
  expand.covs(table, z, longnames = FALSE)
}}
stacked <- expand(rows)
terms <- c(outer(z, k, paste, sep = "."), "strata(trans)")
fit <- coxph(reformulate(terms, "Surv(Tstart, Tstop, status)"), stacked, ties = "breslow")
profile <- read.csv("profile.csv")[rep(1, length(k)), , drop = FALSE]
hazards <- msfit(fit, expand(data.frame(profile, trans = k, strata = k)), trans = graph)
curves <- probtrans(hazards, predt = given[3])[[given[2]]]
write(unlist(curves[findInterval(given[4], curves$time), -1]), "answer.txt")
"""


def predict(histories, profile, question, se=True):
    fit = msxr.cox(histories, " + ".join(profile))
    return fit.predict(profile, se=se, **question)


def bootstrap(histories, profile, question, *, draws, seed=0):
    """(draws, states): the prediction from each refit to resampled subjects."""
    rows, random = histories.to_long(), np.random.default_rng(seed)
    subjects, predictions = rows["id"].unique(), []
    for _ in range(draws):
        drawn = pd.DataFrame({"id": random.choice(subjects, len(subjects))})
        sample = drawn.reset_index().merge(rows).drop(columns="id")
        again = msxr.Histories.from_long(sample, id="index", states=histories.states)
        with warnings.catch_warnings():
            # A draw can lack events in a level, or jump past 1. Leaving it out would flatter us.
            warnings.simplefilter("ignore", msxr.MsxrWarning)
            predictions.append(predict(again, profile, question, se=False).probability.values)
    return np.array(predictions)


def probtrans(histories, profile, question):
    """mstate's probabilities and errors, (2, states); or None if it is not installed."""
    if not shutil.which("Rscript"):
        return None
    rows = histories.to_msdata()
    design = pd.concat([rows[list(profile)], pd.DataFrame([profile])], ignore_index=True)
    design = pd.get_dummies(design, drop_first=True, dtype=float)
    design.columns = [f"z{number}" for number in range(design.shape[1])]
    rows = rows[["from", "to", "trans", "Tstart", "Tstop", "status"]].join(design)
    origin = histories.states.index(question["from_state"]) + 1
    given = len(histories.states), origin, question["start"], question["times"]
    with tempfile.TemporaryDirectory() as folder:
        rows.to_csv(Path(folder, "rows.csv"), index=False)
        design.tail(1).to_csv(Path(folder, "profile.csv"), index=False)
        Path(folder, "job.R").write_text(PROBTRANS)
        done = subprocess.run(["Rscript", "job.R", *map(str, given)], cwd=folder)
        if done.returncode == NO_MSTATE:
            return None
        done.check_returncode()
        return np.array(Path(folder, "answer.txt").read_text().split(), float).reshape(2, -1)


def compare(histories, profile, question, *, draws, mstate=True):
    """By to-state. `bootstrap_mc` is the Monte Carlo error of the bootstrap's error."""
    ours = predict(histories, profile, question)
    drawn = bootstrap(histories, profile, question, draws=draws)
    spread, squares = drawn.std(axis=0, ddof=1), (drawn - drawn.mean(axis=0)) ** 2
    table = pd.DataFrame(
        {
            "probability": ours.probability,
            "msxr_se": ours.probability_se,
            "bootstrap_se": spread,
            "bootstrap_mc": squares.std(axis=0) / np.sqrt(draws),
        },
        index=histories.states,
    )
    table["bootstrap_mc"] /= 2 * table["bootstrap_se"]
    if mstate and (theirs := probtrans(histories, profile, question)) is not None:
        table["mstate_probability"], table["mstate_se"] = theirs
    return table[spread > 0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--msdata", help="a file of mstate's stacked rows, in place of mgus2")
    parser.add_argument("--covariates", nargs="+", default=["age", "sex"])
    parser.add_argument("--subject", default="620", help="predict at this subject's covariates")
    parser.add_argument("--from-state", help="by default the first")
    parser.add_argument("--start", type=float, default=60)
    parser.add_argument("--time", type=float, default=120)
    parser.add_argument("--draws", type=int, default=100)
    options = parser.parse_args()
    histories = (
        msxr.Histories.from_msdata(options.msdata) if options.msdata else msxr.datasets.mgus2()
    )
    rows = histories.to_long()
    covariates = rows.loc[rows["id"].astype(str) == options.subject, options.covariates]
    if covariates.empty:
        parser.error(f"no subject has the id {options.subject}")
    profile = covariates.to_dict("records")[0]
    from_state = options.from_state or histories.states[0]
    question = {"from_state": from_state, "start": options.start, "times": options.time}
    print(f"From state {from_state} at {options.start:g} to time {options.time:g}, for {profile}")
    table = compare(histories, profile, question, draws=options.draws)
    print(table.to_string(float_format="{:.4f}".format))


if __name__ == "__main__":
    main()
