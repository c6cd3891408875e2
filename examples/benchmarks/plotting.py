"""Processor time to draw the curves of a million subjects and save them as a PDF.

The comparison is the same picture with every step handed to matplotlib.
"""

import io
import time

import numpy as np
import pandas as pd
from measuring import Timing, line

import msxr

SUBJECTS = 1_000_000


def illness_death():
    """Untied times, with a fifth of the subjects censored."""
    random = np.random.default_rng(0)
    ill, dead = random.exponential(10, SUBJECTS), random.exponential(15, SUBJECTS)
    dead = np.where(ill < dead, ill + random.exponential(5, SUBJECTS), dead)
    end = np.minimum(dead, random.uniform(0, 40, SUBJECTS))
    table = {"ill": np.minimum(ill, end), "fell_ill": ill < end, "end": end, "died": dead == end}
    return msxr.Histories.from_wide(
        pd.DataFrame(table),
        transitions={"well": ["ill", "dead"], "ill": ["dead"]},
        events={"ill": ("ill", "fell_ill"), "dead": ("end", "died")},
    )


def by_msxr(result, name):
    return result.msxr.plot_curves(name)


def every_step(result, name):
    from matplotlib import pyplot

    ax, result = pyplot.subplots()[1], result.msxr.interval()
    times = result["time"].values
    columns = [result[name + end].values.reshape(len(times), -1) for end in ("_lower", "_upper")]
    ax.step(times, result[name].values, where="post")
    for lower, upper in zip(columns[0].T, columns[1].T, strict=True):
        ax.fill_between(times, lower, upper, step="post", alpha=0.18, lw=0)
    return ax


def saved(draw, result, name):
    """The processor seconds, and the megabytes of the PDF."""
    from matplotlib import pyplot

    began, file = time.process_time(), io.BytesIO()
    draw(result, name).figure.savefig(file, format="pdf")
    taken = time.process_time() - began
    pyplot.close("all")
    return taken, file.tell() / 1e6


def largest_gap(result, name):
    """Between the steps that are drawn and the estimates, as a share of each curve's height."""
    times, gaps = result["time"].values, []
    estimates = result[name].values.reshape(len(times), -1).T
    for curve, estimate in zip(by_msxr(result, name).lines, estimates, strict=True):
        x, y = curve.get_data()
        drawn = y[np.searchsorted(x, times, side="right") - 1]
        gaps.append(np.abs(drawn - estimate).max() / np.ptp(estimate))
    return max(gaps)


def run():
    import matplotlib

    matplotlib.use("agg")
    print(f"Curves of {SUBJECTS:,} subjects with their limits, drawn and saved as a PDF")
    histories = illness_death()
    survival = msxr.kaplan_meier(histories, to_state="dead").survival()
    states = msxr.aalen_johansen(histories).predict(from_state="well").compute()
    for title, result, name in [
        ("Kaplan-Meier", survival, "survival"),
        ("Aalen-Johansen, three states", states, "probability"),
    ]:
        saved(by_msxr, result, name)  # This loads the fonts.
        ours, size = np.transpose([saved(by_msxr, result, name) for _ in range(5)])
        plain, plain_size = np.transpose([saved(every_step, result, name) for _ in range(3)])
        gap = largest_gap(result, name)
        note = f"{size[0]:.2f} MB; within {gap:.2%} of the height"
        line(f"{title}, {result.sizes['time']:,} steps", Timing(ours), note)
        note = f"{plain_size[0]:.0f} MB; {np.median(plain) / np.median(ours):.0f} times ours"
        line("  every step drawn by matplotlib", Timing(plain), note)
        if gap > 1e-3:
            raise AssertionError(f"The drawn curve strays by {gap:g} of its height.")


if __name__ == "__main__":
    run()
