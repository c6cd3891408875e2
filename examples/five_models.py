"""Five Markov regression models side by side, as in Table 1 and Figure 2 of Shu and Klein (2005).

Their registry data are not public. This cohort of 1,459 bone marrow transplants is simulated on
their six-state graph, so the figures differ from theirs. GVHD is graft-versus-host disease.
"""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

import msxr

SUBJECTS = 1459
STATES = ["transplant", "acute", "chronic", "both", "death", "relapse"]
ALIVE = STATES[:4]
SEX_MATCH = ["F from F", "M from F", "F from M", "M from M"]  # the patient, from the donor
PATIENT = {"over_28": 1, "sex_match": "M from F"}
TIMES = {100: "100 days", 183: "6 months", 365: "1 year", 730: "2 years"}

# Each event has a baseline, a hazard ratio from each state in which it can happen, and hazard
# ratios for age and for a male patient with a female donor. Rates are per 1,000 days.
BREAKS = [10, 60, 100, 200, 400]
EVENTS = {
    "acute GVHD": ([1.0, 4.6, 1.2, 0.1, 0.0, 0.0], {("transplant", "acute"): 1}, 1.25, 1.2),
    "chronic GVHD": (
        [0.0, 0.2, 1.4, 2.0, 0.6, 0.06],
        {("transplant", "chronic"): 1, ("acute", "both"): 1.8},
        1.2,
        1.3,
    ),
    "death": (
        [0.5, 0.7, 0.5, 0.22, 0.1, 0.035],
        {(state, "death"): ratio for state, ratio in zip(ALIVE, [1, 2.6, 1.3, 2.4], strict=True)},
        1.5,
        1.2,
    ),
    "relapse": (
        [0.0, 0.15, 0.5, 0.7, 0.45, 0.12],
        {(state, "relapse"): ratio for state, ratio in zip(ALIVE, [1, 1.0, 0.9, 0.9], strict=True)},
        1.0,
        0.9,
    ),
}


def cohort(seed=2005):
    random = np.random.default_rng(seed)
    over_28 = random.binomial(1, 0.5, SUBJECTS)
    sex_match = pd.Categorical(random.choice(SEX_MATCH, SUBJECTS), SEX_MATCH)
    intensities = {}
    for rates, ratios, age, mismatch in EVENTS.values():
        risk = age**over_28 * mismatch ** (sex_match == "M from F") / 1000
        for transition, ratio in ratios.items():
            pieces = [rate * ratio * risk for rate in rates]
            intensities[transition] = {"rate": pieces, "breaks": BREAKS}
    return msxr.simulate(
        intensities,
        pd.DataFrame({"over_28": over_28, "sex_match": sex_match}),
        until=random.uniform(300, 1500, SUBJECTS),
        states=STATES,
        seed=random,
        time_unit="days",
    )


def five_fits(histories):
    formula = "over_28 + sex_match"
    full = f"({formula}) * from_state"
    baselines = {event: list(ratios) for event, (_, ratios, *_) in EVENTS.items()}
    return {
        "AG Cox": msxr.cox(histories, formula),
        "KK Cox": msxr.cox(histories, full, baselines=baselines),
        "Aalen": msxr.aalen(histories, formula, min_at_risk=15),
        "AG Lin-Ying": msxr.lin_ying(histories, formula),
        "KK Lin-Ying": msxr.lin_ying(histories, full, baselines=baselines),
    }


def side_by_side(fits, **options):
    with warnings.catch_warnings():
        # Additive estimates dip below zero in the first days. main() counts those that it shows.
        warnings.filterwarnings("ignore", ".*outside their possible range", msxr.MsxrWarning)
        results = [
            fit.predict(PATIENT, from_state="transplant", **options) for fit in fits.values()
        ]
    # Each model has its own next_change, which so gains the new dimension.
    return xr.concat(
        results,
        pd.Index(list(fits), name="model", dtype=object),
        coords=["next_change"],
        compat="equals",
        join="exact",
        combine_attrs="drop_conflicts",
    )


def as_table(result):
    cells = result[["probability", "probability_se"]].to_dataframe(["to_state", "time", "model"])
    text = cells.apply(lambda c: f"{c.probability:.3f} ({c.probability_se:.3f})", axis=1)
    return text.unstack("model", sort=False).rename(index=TIMES).rename_axis(["state", "time"])


def draw(survival, path):
    figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    panels = {"probability": "(a) Leukaemia-free survival", "probability_se": "(b) Standard error"}
    for ax, (variable, title) in zip(axes, panels.items(), strict=True):
        for model in survival.model.values:
            curve = survival[variable].sel(model=model)
            ax.plot(curve.time, curve, ls="--" if "KK" in model else "-", label=model)
        ax.set(title=title, xlabel="days since transplant")
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].legend(frameon=False)
    figure.savefig(path, dpi=150)
    plt.close(figure)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", default=".", type=Path, help="for the picture")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)

    histories = cohort()
    fits = five_fits(histories)
    result = side_by_side(fits, times=list(TIMES))
    print(histories)
    print("\nProbability (standard error) for a man over 28 with a female donor")
    print("AG: Andersen-Gill, a baseline for each transition. KK: Klein-Keiding, for each event.\n")
    print(as_table(result).to_string())

    free = {"leukaemia-free": ALIVE}
    survival = side_by_side(fits, times=np.arange(731), to_state=free).squeeze("to_state")
    draw(survival, folder / "five_models.png")
    improper = int(result.improper.sum() + survival.improper.sum())
    print(f"\nEstimates outside [0, 1] in the table and the picture: {improper}")

    print(
        "\nAre the baselines shared? They were simulated in proportion, and so not in parallel.\n"
    )
    tests = {name: fits[name].shared_baseline_test() for name in ("KK Cox", "KK Lin-Ying")}
    tests = {name: test.xs("baselines", level="test") for name, test in tests.items()}
    print(pd.concat(tests, axis=1).round(3).to_string())
    print(f"\nWrote {folder / 'five_models.png'}")


if __name__ == "__main__":
    main()
