"""Residual plots of a Cox model."""

from collections.abc import Mapping
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._messages import check_choice
from . import style
from .captions import Captions, PlotLabels
from .panels import balanced_columns, label_axes, make_axes, returned

# For each kind: the x column and its label, then the same for y.
_AXES = {
    "martingale": ("linear_predictor", "Linear predictor", "residual", "Martingale residual"),
    "cox-snell": ("residual", "Cox-Snell residual", "cumulative_hazard", "Cumulative hazard"),
    "schoenfeld": ("time", "Time", "scaled", "Scaled Schoenfeld residual"),
}
_MOST_PANELS = 100


def plot_residuals(
    table: pd.DataFrame,
    *,
    kind: str,
    coefficients: Mapping[tuple[str, str], float] | None = None,
    time_label: str = "Time",
    labels: PlotLabels | None = None,
    ax: Any = None,
) -> Any:
    """Draw residuals, with a panel for each transition, and for each term if they have terms.

    Parameters
    ----------
    table : pandas.DataFrame
        A ``transition`` column, and for "martingale" ``linear_predictor`` and ``residual``; for
        "cox-snell" ``residual`` and ``cumulative_hazard``; for "schoenfeld" ``term``, ``time``
        and ``scaled``.
    kind : {"martingale", "cox-snell", "schoenfeld"}
    coefficients : mapping, optional
        By (transition, term), the fitted values to draw across Schoenfeld residuals.
    time_label : str, optional
        For the x axis of Schoenfeld residuals.
    labels : mapping, optional
    ax : matplotlib.axes.Axes or array of them, optional
        One for each panel.

    Returns
    -------
    matplotlib.axes.Axes, or a 2-D array of them for several panels
    """
    check_choice("kind", kind, _AXES)
    (x, x_label, y, y_label), captions = _AXES[kind], Captions.of(labels)
    keys = ["transition", "term"] if kind == "schoenfeld" else ["transition"]
    groups = list(table.groupby(keys, sort=False, observed=True))
    # A coefficient that runs to infinity leaves no scaled residuals.
    groups = [(key, rows) for key, rows in groups if np.isfinite(rows[y]).any()]
    if kind == "martingale":  # without covariates there is nothing to plot them against
        groups = [(key, rows) for key, rows in groups if np.ptp(rows[x]) > 0]
    if not groups:
        raise ValueError(
            f"There are no {kind} residuals to plot: the model has no covariates or events."
        )
    transitions = list(dict.fromkeys(key[0] for key, _ in groups))
    terms = list(dict.fromkeys(key[-1] for key, _ in groups))
    groups.sort(key=lambda group: (transitions.index(group[0][0]), terms.index(group[0][-1])))
    if len(groups) > _MOST_PANELS:
        raise ValueError(f"{len(groups):,} panels are too many. Plot one transition at a time.")
    if ax is not None:
        columns = len(groups)
    elif len(transitions) * len(terms) == len(groups) and 1 < len(terms) <= 6:
        columns = len(terms)  # a row for each transition
    else:
        columns = balanced_columns(len(groups))
    axes = make_axes(ceil(len(groups) / columns), columns, ax, size=(3.1, 2.6))
    for panel, (key, rows) in zip(axes.flat, groups, strict=False):
        points = rows[[x, y]].to_numpy(dtype=float)
        points = points[np.isfinite(points).all(axis=1)]
        across, up = points[np.lexsort(points.T[::-1])].T
        if len(across):
            (_draw_hazard if kind == "cox-snell" else _draw_scatter)(panel, across, up)
        if kind == "martingale":
            panel.axhline(0, color=style.FAINT, lw=0.8)
        if coefficients is not None and key in coefficients:
            panel.axhline(coefficients[key], color="black", lw=1, ls="--")
        names = [captions.level(name, part) for name, part in zip(keys, key, strict=True)]
        title = style.joined(names, 34)
        panel.set_title(title, fontsize="medium", **style.PLAIN)
        style.tidy(panel)
    for panel in axes.flat[len(groups) :]:
        panel.set_visible(False)
    x_label = time_label if x == "time" else x_label
    label_axes(axes, captions.labels.get(x, x_label), captions.labels.get(y, y_label))
    return returned(axes)


def _draw_hazard(ax: Any, residual: NDArray, hazard: NDArray) -> None:
    """A model that fits leaves a censored unit exponential sample, whose hazard is the diagonal."""
    ax.step(residual, hazard, where="post", color=style.INK)
    ax.plot(*[[0, residual[-1]]] * 2, color=style.FAINT, lw=0.8, ls="--")


def _draw_scatter(ax: Any, x: NDArray, y: NDArray) -> None:
    alpha = float(np.clip(12 / np.sqrt(len(x)), 0.05, 0.7))
    size = 7 if len(x) < 50 else 4
    ax.plot(x, y, ".", color=style.INK, ms=size, mew=0, alpha=alpha, rasterized=len(x) > 2_000)
    if len(x) >= 10 and x[0] < x[-1]:
        grid, mean, se = _trend(x, y)
        ax.plot(grid, mean, color=style.ACCENT, lw=2)
        ax.fill_between(
            grid, mean - 1.96 * se, mean + 1.96 * se, fc=style.ACCENT, alpha=0.3, lw=0, zorder=3
        )


def _trend(x: NDArray, y: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """A local line's height and its error, with tricube weights over the nearest half of x.

    A local average would flatten a trend at both ends, and look sure where points are few.
    """
    grid = np.unique(np.quantile(x, np.linspace(0, 1, 41), method="nearest"))
    heights, errors = [], []
    for centre in grid:
        distance = np.abs(x - centre)
        reach = np.median(distance)
        weights = np.clip(1 - (distance / reach) ** 3, 0, 1) ** 3 if reach else distance == 0
        weights = weights / weights.sum()
        offsets = x - weights @ x
        spread = weights @ offsets**2
        # The height is a weighted sum of y. Points at a single x have no slope.
        shares = weights
        if spread > (1e-6 * np.ptp(x)) ** 2:
            shares = weights * (1 + offsets * (centre - weights @ x) / spread)
        freedom = 1 - weights @ weights
        variance = weights @ (y - weights @ y) ** 2 / freedom if freedom > 1e-9 else np.var(y)
        heights.append(shares @ y)
        errors.append(np.sqrt(variance * (shares @ shares)))
    return grid, np.array(heights), np.array(errors)
