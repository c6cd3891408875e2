"""Estimates against time, with their limits."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._messages import listed
from ..results import contents
from ..results.intervals import outside, with_limits
from . import risk_table, style
from .captions import Captions
from .panels import Panels, assign_roles, load_curves, slicing_advice
from .thinning import thinned
from .traces import Trace, joining, traces

_MOST_IN_LEGEND = 32
_MOST_IN_COLOUR_BAR = 200
_MOST_CURVES = 1_000
_MOST_MARKS = 2_000  # of censoring, on one curve
_X_AXES = ("time", "start", "elapsed")


def plot_curves(
    result: xr.Dataset,
    variable: str | None,
    *,
    roles: dict[str, Hashable | None],
    captions: Captions,
    x: Hashable | None = None,
    col_wrap: int | None = None,
    interval: bool | None = None,
    level: float | None = None,
    transform: str | None = None,
    at_risk: Any = False,
    censored: xr.Dataset | None = None,
    ax: Any = None,
) -> Any:
    name = contents.main_estimate(result, variable)
    x = choose_x(result[name], x)
    roles = assign_roles(result[name], roles, used=[x])
    hue = roles["hue"]
    _check_count(result[name], x, hue)
    data = load_curves(result, name, x, [*roles.values()])
    if name == "cumulative_intensity":
        data = _graph_only(data, x, hue)
    if x != "time" and (censored is not None or not (at_risk is False or at_risk is None)):
        raise ValueError("Numbers at risk and censoring marks need time on the x axis.")
    table = None if at_risk is False or at_risk is None else risk_table.read(at_risk, data, hue)
    marks = None if censored is None else risk_table.read_censorings(censored, data)
    join, data = joining(data, x), thinned(data, name, x)
    data = shown_limits(data, name, hue, interval=interval, level=level, transform=transform)
    size, margin = (3.1, 2.6), 0.0
    if table is not None:
        size = risk_table.panel_size(table, data, hue, alone=not (roles["row"] or roles["col"]))
        margin = risk_table.margin(table, hue, captions)
    # Each term has its own units.
    sharey = name != "cumulative_coefficient"
    panels = Panels.make(
        data, roles, captions, col_wrap=col_wrap, ax=ax, size=size, margin=margin, sharey=sharey
    )
    graded = _graded_looks(panels, hue) if hue and _is_graded(data[hue]) else None
    labels = captions.levels(data[hue]) if hue else [name]
    for axes, piece in panels:
        looks, curves = graded or looks_of(piece, hue), traces(piece, name, x=x, hue=hue, join=join)
        lines = draw_curves(axes, curves, labels, looks, join)
        decorate(axes, name)
        if marks is not None:
            _mark_censorings(axes, marks, piece, hue, curves, looks, join)
        if table is not None:
            risk_table.draw(axes, table, piece, looks, captions, labelled=axes in panels.axes[:, 0])
    for axes, _ in panels:
        _set_range(axes, data, name, x)
        if table is not None:
            risk_table.set_ticks(axes, table)
    if hue and not graded:
        panels.legend(lines, labels, hue)
    return panels.finish(data[x], data[name])


def plot_cumulative_coefficients(
    result: xr.Dataset, *, roles: dict[str, Hashable | None], **options: Any
) -> Any:
    name = contents.main_estimate(result, "cumulative_coefficient")
    for dim in ("term", "transition"):
        free = [role for role in ("col", "row") if roles[role] is None]
        if free and result[name].sizes.get(dim, 1) > 1 and dim not in roles.values():
            roles = roles | {free[0]: dim}
    return plot_curves(result, name, roles=roles, **options)


def choose_x(array: xr.DataArray, x: Hashable | None) -> Hashable:
    """By default time, or at a single horizon the start."""
    if x is None:
        x = next((dim for dim in _X_AXES if array.sizes.get(dim, 0) > 1), "time")
    if x == "time":
        contents.require_time(array, "A curve")
    numeric = [dim for dim in array.dims if array[dim].dtype.kind in "fiu"]
    if x not in numeric:
        raise ValueError(f"x={x!r} must be a dimension of numbers. There are {listed(numeric)}.")
    return x


def _graph_only(data: xr.Dataset, x: Hashable, hue: Hashable | None) -> xr.Dataset:
    """Leave out diagonals, pairs of states with no events, and panels or colours left empty."""
    if not {"from_state", "to_state"} <= set(data.coords):
        return data
    intensity = data["cumulative_intensity"]
    # Only a recurrent event makes a diagonal positive.
    diagonal = data["from_state"] == data["to_state"]
    moves = (intensity > 0) | ((intensity < 0) & ~diagonal)
    # Where groups are colours, a group without events keeps its line beside the others.
    moves = moves.any([x] if hue is None or hue in style.STATE_DIMS else [x, hue])
    if not moves.any():  # then they were asked for
        return data
    data = data.assign(
        {name: data[name].where(moves) for name in data if data[name].dtype.kind == "f"}
    )
    states = [dim for dim in moves.dims if dim in style.STATE_DIMS]
    others = {dim: [other for other in moves.dims if other != dim] for dim in states}
    return data.isel({dim: moves.any(rest).values for dim, rest in others.items()})


def _is_graded(labels: xr.DataArray) -> bool:
    return labels.dtype.kind in "fiu" and labels.size > style.COLOURS and labels.name != "profile"


def _check_count(array: xr.DataArray, x: Hashable, hue: Hashable | None) -> None:
    count = array.size // array.sizes[x]
    most = _MOST_IN_COLOUR_BAR if hue and _is_graded(array[hue]) else _MOST_IN_LEGEND
    if count > _MOST_CURVES or (hue and array.sizes[hue] > most):
        dims = [dim for dim, size in array.sizes.items() if dim != x and size > 1]
        raise ValueError(f"{count:,} curves are too many to read. {slicing_advice(array, dims)}")


def shown_limits(
    data: xr.Dataset,
    name: str,
    hue: Hashable | None,
    *,
    interval: bool | None = None,
    level: float | None = None,
    transform: str | None = None,
) -> xr.Dataset:
    """By default limits are drawn if there are errors, and few enough colours to tell apart."""
    has_errors = any(name + end in data for end in ("_se", *contents.LIMITS))
    if interval is None and level is None and transform is None:
        interval = has_errors and (hue is None or data.sizes[hue] <= style.COLOURS)
    if interval is False:
        return contents.without_limits(data, [name])
    if not has_errors:
        raise ValueError(f"An interval needs {name}_se. Compute the result with se=True.")
    return with_limits(data, level=level, transform=transform)


def looks_of(piece: xr.Dataset, hue: Hashable | None) -> list[style.Look]:
    if hue is None and "to_state" not in piece.coords:
        return [style.Look(style.INK)]
    return style.looks(piece, hue or "to_state")


def _graded_looks(panels: Panels, hue: Hashable) -> list[style.Look]:
    values = panels.data[hue].values
    scale = style.matplotlib("cm").ScalarMappable(cmap="viridis")
    scale.set_clim(values.min(), values.max())
    bar = panels.axes.flat[0].figure.colorbar(scale, ax=list(panels.axes.flat))
    bar.set_label(panels.captions.axis(panels.data[hue]), **style.PLAIN)
    return [style.Look(scale.to_rgba(value)) for value in values]


def draw_curves(
    ax: Any, curves: Sequence[Trace], labels: Sequence[str], looks: Sequence[style.Look], join: str
) -> list:
    """Returns the line of each estimate."""
    drawstyle, step = ("steps-post", "post") if join == "steps" else ("default", None)
    marker, lines = "o" if join == "points" else "", []
    for (x, (value, lower, upper, *band)), label, look in zip(curves, labels, looks, strict=True):
        line = {"color": look.colour, "drawstyle": drawstyle}
        lines += ax.plot(x, value, ls=look.dashes, marker=marker, ms=4, label=label, **line)
        if np.isfinite(lower).any():
            if len(x) == 1:
                ax.vlines(x, lower, upper, color=look.colour)
            ax.fill_between(x, lower, upper, step=step, fc=look.colour, alpha=0.18, lw=0)
        for edge in band:
            if np.isfinite(edge).any():
                ax.plot(x, edge, ls=(0, (4, 2)), lw=0.8, **line)
    return lines


def decorate(ax: Any, name: str) -> None:
    """Draw the line of no effect, where there is one."""
    if name in ("cumulative_coefficient", "difference", "excess", "ratio"):
        ax.axhline(float(name == "ratio"), color=style.FAINT, lw=0.8, zorder=1)
    style.tidy(ax)


def _mark_censorings(
    ax: Any,
    marks: xr.DataArray,
    piece: xr.Dataset,
    hue: Hashable | None,
    curves: Sequence[Trace],
    looks: Sequence[style.Look],
    join: str,
) -> None:
    marks = risk_table.for_panel(marks, piece)
    for k, ((x, y), look) in enumerate(zip(curves, looks, strict=True)):
        counts = marks.isel({hue: k}) if hue in marks.dims else marks
        times = counts["time"].values[counts.values > 0]
        times = times[(x.min(initial=np.inf) <= times) & (times <= x.max(initial=-np.inf))]
        if not len(times):
            continue
        if len(times) > _MOST_MARKS:  # those that would be printed on top of each other
            times = times[np.unique(times // (np.ptp(x) / _MOST_MARKS), return_index=True)[1]]
        steps = y[0, np.searchsorted(x, times, side="right") - 1]
        heights = steps if join == "steps" else np.interp(times, x, y[0])
        ax.plot(times, heights, "|", color=look.colour, ms=6, mew=0.8)


def _set_range(ax: Any, data: xr.Dataset, name: str, x: Hashable) -> None:
    """Start a positive quantity's axis at zero, unless that would hide an improper estimate."""
    bounds = contents.declaration(name).bounds
    if bounds[0] == 0 and name != "ratio" and not outside(data[name].values, bounds).any():
        ax.update_datalim([(data[x].values[0], 0.0)])
        ax.autoscale_view()
    if name == "cumulative_intensity" and not outside(data[name].values, (0, np.inf)).any():
        # Its limits are symmetric, so they reach below zero where events are few.
        bottom, top = ax.get_ylim()
        ax.set_ylim(max(bottom, -0.05 * top), top)
