"""Estimates against time, with their limits."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from ..results import contents
from ..results.intervals import outside, with_limits
from ..results.lookup import next_changes
from . import risk_table, style
from .panels import Panels, assign_roles, load, slicing_advice

_MOST_IN_LEGEND = 32
_MOST_IN_COLOUR_BAR = 200
_MOST_CURVES = 1_000
_FEW_TIMES = 24


def plot_curves(
    result: xr.Dataset,
    variable: str | None,
    *,
    roles: dict[str, Hashable | None],
    col_wrap: int | None = None,
    interval: bool | None = None,
    level: float | None = None,
    transform: str | None = None,
    at_risk: Any = False,
    ax: Any = None,
) -> Any:
    name = contents.main_estimate(result, variable)
    contents.require_time(result[name], "A curve")
    roles = assign_roles(result[name], roles, used=["time"])
    hue = roles["hue"]
    _check_count(result[name], hue)
    data = load(result, name, ["time", *roles.values()])
    if interval is None and level is None and transform is None:
        crowded = hue is not None and data.sizes[hue] > style.COLOURS
        data = _limits(data, name, not crowded and _has_errors(data, name), None, None)
    else:
        data = _limits(data, name, interval is not False, level, transform)

    table = None if at_risk is False or at_risk is None else risk_table.read(at_risk, data)
    size = (3.1, 2.6 if table is None else 2.9 + risk_table.height(table, hue))
    # Each term has its own units.
    sharey = name != "cumulative_coefficient"
    panels = Panels.make(data, roles, col_wrap=col_wrap, ax=ax, size=size, sharey=sharey)
    graded = _graded_looks(panels, hue) if hue and _is_graded(data[hue]) else None
    for axes, piece in panels:
        looks = graded or _looks(piece, hue)
        lines = _draw_panel(axes, piece, name, hue, looks)
        if table is not None:
            risk_table.draw(axes, table, piece, looks)
    for axes, _ in panels:
        set_range(axes, data, name)
    if hue and not graded:
        panels.legend(lines, [style.text(label) for label in data[hue].values], hue)
    return panels.finish(style.axis_label(data["time"]), style.axis_label(data[name]))


def plot_cumulative_coefficients(
    result: xr.Dataset, *, roles: dict[str, Hashable | None], **options: Any
) -> Any:
    name = contents.main_estimate(result, "cumulative_coefficient")
    for dim in ("term", "transition"):
        free = [role for role in ("col", "row") if roles[role] is None]
        if free and result[name].sizes.get(dim, 1) > 1 and dim not in roles.values():
            roles = roles | {free[0]: dim}
    return plot_curves(result, name, roles=roles, **options)


def _is_graded(labels: xr.DataArray) -> bool:
    return labels.dtype.kind in "fiu" and labels.size > style.COLOURS and labels.name != "profile"


def _check_count(array: xr.DataArray, hue: Hashable | None) -> None:
    count = array.size // array.sizes["time"]
    most = _MOST_IN_COLOUR_BAR if hue and _is_graded(array[hue]) else _MOST_IN_LEGEND
    if count > _MOST_CURVES or (hue and array.sizes[hue] > most):
        dims = [dim for dim, size in array.sizes.items() if dim != "time" and size > 1]
        raise ValueError(f"{count:,} curves are too many to read. {slicing_advice(array, dims)}")


def _has_errors(data: xr.Dataset, name: str) -> bool:
    return any(name + end in data for end in ("_se", *contents.LIMITS))


def _limits(
    data: xr.Dataset, name: str, show: bool, level: float | None, transform: str | None
) -> xr.Dataset:
    if not show:
        return contents.without_limits(data, [name])
    if not _has_errors(data, name):
        raise ValueError(f"An interval needs {name}_se. Compute the result with se=True.")
    return with_limits(data, level=level, transform=transform)


def _looks(piece: xr.Dataset, hue: Hashable | None) -> list[style.Look]:
    if hue is None and "to_state" not in piece.coords:
        return [style.Look(style.INK)]
    return style.looks(piece, hue or "to_state")


def _graded_looks(panels: Panels, hue: Hashable) -> list[style.Look]:
    values = panels.data[hue].values
    scale = style.matplotlib("cm").ScalarMappable(cmap="viridis")
    scale.set_clim(values.min(), values.max())
    bar = panels.axes.flat[0].figure.colorbar(scale, ax=list(panels.axes.flat))
    bar.set_label(style.axis_label(panels.data[hue]), **style.PLAIN)
    return [style.Look(scale.to_rgba(value)) for value in values]


def joining(data: xr.Dataset) -> str:
    """How to get from one time to the next: "steps", "lines", or "points" joined by lines.

    Steps through a few chosen times would show flat stretches that the estimate does not have.
    """
    times = data["time"].values
    few = len(times) <= _FEW_TIMES
    if data.attrs.get("interpolation") == "step" and len(times) > 1:
        complete = "next_change" not in data.coords or (next_changes(data)[:-1] >= times[1:]).all()
        if complete or not few:
            return "steps"
    return "points" if few else "lines"


def _draw_panel(
    ax: Any, piece: xr.Dataset, name: str, hue: Hashable | None, looks: list[style.Look]
) -> list:
    times, join = piece["time"].values, joining(piece)
    drawstyle = "steps-post" if join == "steps" else "default"
    labels = [style.text(label) for label in piece[hue].values] if hue else [name]
    sizes = {hue or "curve": len(labels), "time": len(times)}
    value, lower, upper, band_lower, band_upper = (
        piece[key].variable.set_dims(sizes).values if key in piece else None
        for key in (name + end for end in ("", *contents.LIMITS))
    )
    assert value is not None
    lines = []
    for k, (label, look) in enumerate(zip(labels, looks, strict=True)):
        line = {"color": look.colour, "drawstyle": drawstyle}
        marker = "o" if join == "points" else ""
        lines += ax.plot(times, value[k], ls=look.dashes, marker=marker, ms=4, label=label, **line)
        if lower is not None and upper is not None:
            if len(times) == 1:
                ax.vlines(times, lower[k], upper[k], color=look.colour)
            step = "post" if join == "steps" else None
            ax.fill_between(times, lower[k], upper[k], step=step, fc=look.colour, alpha=0.18, lw=0)
        for edge in (band_lower, band_upper):
            if edge is not None:
                ax.plot(times, edge[k], ls=(0, (4, 2)), lw=0.8, **line)
    if name in ("cumulative_coefficient", "difference", "excess", "ratio"):
        ax.axhline(float(name == "ratio"), color=style.FAINT, lw=0.8, zorder=1)
    style.tidy(ax)
    return lines


def set_range(ax: Any, data: xr.Dataset, name: str) -> None:
    """Start a positive quantity's axis at zero, unless that would hide an improper estimate."""
    bounds = contents.declaration(name).bounds
    if bounds[0] == 0 and name != "ratio" and not outside(data[name].values, bounds).any():
        ax.update_datalim([(data["time"].values[0], 0.0)])
        ax.autoscale_view()
