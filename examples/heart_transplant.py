"""The Stanford heart transplant programme: a Cox Markov model, with crude and net probabilities.

The analysis follows Yeo's final model. The routes that patients took agree with that paper; its
coefficients cannot be reproduced from the public data.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

import msxr

DIRECT = ("waiting", "other death")
OTHER = ("transplanted", "other death")
REJECTION = ("transplanted", "rejection")
FORMULAS = {
    ("waiting", "transplanted"): "age + surgery",
    DIRECT: "age + surgery",
    OTHER: "calendar_time + mismatches + mismatch_score",
    REJECTION: "transplant_age + surgery + mismatch_score",
}
TIMES = [100, 500, 1000]


def routes(histories):
    """How many patients took each route."""
    stays = histories.to_long()
    ends = stays["to_state"].astype(object).fillna("censored")
    return ends.groupby(stays["id"]).agg(lambda states: " -> ".join(states)).value_counts()


def average_patient(histories):
    """Without earlier surgery. What is known only at transplant is averaged over those with one."""
    patients = histories.to_long().groupby("id").last()
    names = ["age", "transplant_age", "calendar_time", "mismatches", "mismatch_score"]
    return {**patients[names].mean(), "surgery": 0}


def deaths(fit, patient, times):
    """The chance of each way of dying, and of the second if rejection were no risk."""
    options = {"times": times, "from_state": "waiting"}
    crude = fit.expected_transitions(patient, **options)
    net = fit.without(REJECTION).expected_transitions(patient, **options)
    parts = {
        "crude: died waiting": (crude, DIRECT),
        "crude: died of rejection": (crude, REJECTION),
        "crude: other death after transplant": (crude, OTHER),
        "net: other death after transplant": (net, OTHER),
    }
    chosen = [result.sel(transition=" -> ".join(way), drop=True) for result, way in parts.values()]
    return xr.concat(
        chosen,
        pd.Index(list(parts), name="route", dtype=object),
        coords=["next_change"],
        compat="equals",
        join="exact",
        combine_attrs="drop_conflicts",
    )


def draw(fit, patient, folder):
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    days = np.arange(1401)
    alive = fit.predict(
        msxr.grid(**patient | {"surgery": [0, 1]}),
        times=days,
        from_state="waiting",
        to_state={"alive": ["waiting", "transplanted"]},
    )
    alive.squeeze(drop=True).msxr.plot_curves(hue="surgery", ax=left)
    deaths(fit, patient, days).msxr.plot_curves(hue="route", interval=False, ax=right)
    left.set(title="Survival from acceptance", ylabel="probability")
    right.set(title="Crude and net probabilities of death", ylabel="probability", ylim=(0, 0.65))
    figures = {
        "probabilities": figure,
        "hazard_ratios": fit.plot_coefficients().figure,
        "residuals": fit.plot_residuals("cox-snell").flat[0].figure,
    }
    for name, picture in figures.items():
        picture.savefig(folder / f"heart_{name}.png", dpi=150)
        plt.close(picture)
        print(f"Wrote {folder / f'heart_{name}.png'}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", default=".", type=Path, help="for the pictures")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)

    histories = msxr.datasets.heart()
    print("Routes from acceptance")
    print(routes(histories).to_string(header=False))

    fit = msxr.cox(histories, FORMULAS, ties="efron")
    figures = "{:.3g}".format
    print(f"\n{fit.summary().drop(columns='z').to_string(float_format=figures)}")
    print(f"\n{fit.tests().to_string(float_format=figures)}")
    print("\nProportional hazards")
    hazards = fit.proportional_hazards_test().xs("overall", level="term")
    print(hazards.to_string(float_format=figures))

    patient = average_patient(histories)
    print("\nProbability (standard error) of death by each day, at")
    print(", ".join(f"{name} {value:.5g}" for name, value in patient.items()))
    cells = deaths(fit, patient, TIMES).to_dataframe(["route", "time"])
    text = cells.expected_transitions.map("{:.3f}".format)
    text += cells.expected_transitions_se.map(" ({:.3f})".format)
    print(text.unstack("time", sort=False).rename(columns="day {:g}".format).to_string())
    print(
        "The net probability removes rejection, and assumes that the other risks stay the same.\n"
    )
    draw(fit, patient, folder)


if __name__ == "__main__":
    main()
