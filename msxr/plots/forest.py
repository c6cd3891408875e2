"""A forest plot of a fit's coefficients."""

from typing import Any

import numpy as np
import pandas as pd

from . import style
from .captions import Captions, PlotLabels

_MOST_ROWS = 300


def plot_forest(
    summary: pd.DataFrame,
    *,
    level: float | None = None,
    labels: PlotLabels | None = None,
    ax: Any = None,
) -> Any:
    """Draw each coefficient with its interval, grouped by transition.

    Parameters
    ----------
    summary : pandas.DataFrame
        Indexed by (transition, term), with columns ``coefficient``, ``lower`` and ``upper``. With
        a column ``hazard_ratio``, that is drawn on a log axis, and the limits are its limits.
    level : float, optional
        That of the limits, for the heading of the figures.
    labels : mapping, optional
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if summary.empty:
        raise ValueError("This model has no constant coefficients to plot.")
    if len(summary) > _MOST_ROWS:
        raise ValueError(
            f"{len(summary):,} coefficients are too many for one picture. Plot a model with fewer "
            "transitions or terms, or read summary()."
        )
    ratios = "hazard_ratio" in summary
    values = summary[["hazard_ratio" if ratios else "coefficient", "lower", "upper"]]
    texts, table = _rows(values, Captions.of(labels))
    if ax is None:
        inches = (6.5 + 0.075 * min(max(map(len, texts)), 60), 1 + 0.21 * len(texts))
        ax = style.matplotlib().subplots(figsize=inches, layout="constrained")[1]
    is_heading = [row is None for row in table]
    numbers = np.array([(np.nan,) * 3 if row is None else row for row in table])
    _draw(ax, numbers, ratios=ratios)

    places = np.arange(len(texts))
    ax.set_yticks(places, texts, fontsize="small", **style.PLAIN)
    for place, tick, heading in zip(places, ax.get_yticklabels(), is_heading, strict=True):
        if heading:
            tick.set_fontweight("bold")
            ax.axhspan(place - 0.5, place + 0.5, color="#F0F0F0", lw=0, zorder=0)
        else:
            where = {"xycoords": ("axes fraction", "data"), "va": "center", "fontsize": "small"}
            ax.annotate(_figures(*numbers[place]), (1.02, place), **where)
    interval = "CI" if level is None else f"{100 * level:g}% CI"
    ax.set_title(f"Estimate ({interval})", loc="left", x=1.02, fontsize="small", fontweight="bold")
    ax.set_ylim(len(texts) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.set_xlabel("Hazard ratio" if ratios else "Coefficient")
    return ax


def _rows(values: pd.DataFrame, captions: Captions) -> tuple[list[str], list[Any]]:
    """The label and the numbers of each row. A transition's heading has none."""
    rows: list[tuple[str, Any]] = []
    last = None
    for key, numbers in zip(values.index, values.to_numpy(dtype=float), strict=True):
        *group, term = key if isinstance(key, tuple) else (key,)
        if group and group != last:
            rows.append((", ".join(captions.level("transition", name) for name in group), None))
        rows.append((captions.level("term", term), numbers))
        last = group
    return [label for label, _ in rows], [numbers for _, numbers in rows]


def _figures(estimate: float, lower: float, upper: float) -> str:
    if np.isnan(estimate):
        return "not estimable"
    if np.isinf(upper) and (lower == 0 or np.isinf(lower)):
        return "no finite limits"
    texts = (f"{value:#.3g}".removesuffix(".") for value in (estimate, lower, upper))
    return "{} ({} to {})".format(*texts)


def _draw(ax: Any, numbers: np.ndarray, *, ratios: bool) -> None:
    null = float(ratios)
    # A coefficient that runs to infinity must not squeeze the others into a line.
    usable = np.isfinite(numbers).all(axis=1)
    if ratios:
        usable &= ((numbers > 1e-4) & (numbers < 1e4)).all(axis=1)
    low, high = numbers[usable].min(initial=null), numbers[usable].max(initial=null)
    if ratios:
        margin = max(high / low, 2) ** 0.05
        low, high = low / margin, high * margin
        _log_axis(ax, low, high)
    else:
        margin = 0.05 * (high - low) or 1
        low, high = low - margin, high + margin
    ax.set_xlim(low, high)

    places = np.arange(len(numbers))
    estimate, lower, upper = numbers.T
    ax.axvline(null, color=style.FAINT, lw=0.8)
    ax.hlines(places, lower.clip(low, high), upper.clip(low, high), color=style.INK, lw=1.3)
    within = (estimate >= low) & (estimate <= high)
    ax.plot(estimate[within], places[within], "s", color=style.INK, ms=4.5)
    for edge, cut, marker in ((low, lower < low, "<"), (high, upper > high, ">")):
        if cut.any():
            ax.plot([edge] * cut.sum(), places[cut], marker, color=style.INK, ms=5, clip_on=False)


def _log_axis(ax: Any, low: float, high: float) -> None:
    ticker = style.matplotlib("ticker")
    ax.set_xscale("log")
    if high / low < 5:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 500 else (1,)))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())
