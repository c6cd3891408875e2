"""The numbers at risk under a panel of curves, and the censorings on them."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .._messages import listed
from . import style
from .captions import Captions
from .panels import ALONE
from .traces import members

_TOP, _LINE = 38, 12  # points: from the axis to the heading, and from line to line
_LETTER, _TICK_LETTER = 5.5, 6.4  # points across
_WIDEST = 6.0  # inches, of a panel
_MOST_COLUMNS = 12


def read(at_risk: Any, data: xr.Dataset, hue: Hashable | None) -> xr.DataArray:
    """The numbers at risk for the curves in ``data``, at the times that the table shows."""
    source = data if at_risk is True else at_risk
    counts = source.get("at_risk") if isinstance(source, xr.Dataset) else source
    if not isinstance(counts, xr.DataArray) or not counts.sizes.get("time"):
        raise ValueError(
            "The table needs the variable at_risk along time. Pass it from the fit, as in "
            "at_risk=km.at_risk([0, 60, 120])."
        )
    counts = _for_curves(counts, data, states_as_colours=hue == "to_state")
    if counts.sizes["time"] > _MOST_COLUMNS:
        counts = counts.isel(time=_columns(counts["time"].values, _span(data)))
    return counts.compute()


def read_censorings(censored: Any, data: xr.Dataset) -> xr.DataArray:
    if not isinstance(censored, xr.Dataset) or "censored" not in censored:
        raise ValueError("censored= takes the fit's own times, as in censored=fit.censorings().")
    return _for_curves(censored["censored"], data, states_as_colours=False)


def _for_curves(counts: xr.DataArray, data: xr.Dataset, *, states_as_colours: bool) -> xr.DataArray:
    """Counts by state and group, on the labels of the curves."""
    if "to_state" in counts.dims:
        counts = _for_states(counts, data, states_as_colours)
    groups = [dim for dim in counts.dims if dim != "time"]
    if foreign := [dim for dim in groups if dim not in data.coords]:
        raise ValueError(
            f"The counts vary along {listed(foreign)}, and the curves do not. Select the curves' "
            "group from them, or sum them."
        )
    return counts.sel({dim: data[dim].values for dim in groups}).sortby("time")


def _for_states(counts: xr.DataArray, data: xr.Dataset, as_colours: bool) -> xr.DataArray:
    """A state or a sum of states has those in it. An incidence has everyone under observation."""
    everyone, occupied = counts.sum("to_state"), set(counts["to_state"].values)
    drawn = np.atleast_1d(data["to_state"].values).tolist() if "to_state" in data.coords else []
    inside = [[state for state in members(data, label) if state in occupied] for label in drawn]
    if not any(inside):
        return everyone
    # Beside the lines of other states, that of an absorbing state is left out.
    otherwise = everyone * np.nan if as_colours else everyone
    rows = [counts.sel(to_state=s).sum("to_state") if s else otherwise for s in inside]
    return xr.concat(
        rows,
        xr.DataArray(drawn, dims="to_state", name="to_state"),
        coords="minimal",
        compat="override",
    )


def for_panel(counts: xr.DataArray, piece: xr.Dataset) -> xr.DataArray:
    counts = counts.sel({dim: piece[dim].values for dim in counts.dims if dim not in piece.dims})
    return counts.transpose(..., "time")


def panel_size(
    counts: xr.DataArray, data: xr.Dataset, hue: Hashable | None, *, alone: bool
) -> tuple[float, float]:
    """Inches enough for the table below, and for its two closest columns side by side."""
    times = counts["time"].values
    widest_count = len(f"{np.nanmax(counts.values, initial=0):,.0f}")
    widest_tick = max(len(f"{time:.6g}") for time in times)
    column = max(_LETTER * (widest_count + 1), _TICK_LETTER * (widest_tick + 1)) / 72
    reach = np.append(times, _span(data))
    gap = np.diff(np.unique(times)).min(initial=np.inf)
    needed = min(0.2 + 1.1 * column * np.ptp(reach) / gap, _WIDEST)
    width = max(3.1, needed / ALONE[0] if alone else needed)
    return width, 2.9 + _LINE * (1 + counts.sizes.get(hue, 1)) / 72


def margin(counts: xr.DataArray, hue: Hashable | None, captions: Captions) -> float:
    """The inches that the rows' labels need on the left."""
    return _LETTER * max(map(len, captions.levels(counts[hue]))) / 72 if hue in counts.dims else 0


def _span(data: xr.Dataset) -> NDArray:
    """The first and last time drawn. A whole curve runs on to the end of follow-up."""
    first, last = data["time"].values[[0, -1]]
    if last in data.attrs.get("default_times", ()) and "last_follow_up" in data.coords:
        ends = data["last_follow_up"].values
        last = ends[np.isfinite(ends)].max(initial=last)
    return np.array([first, last])


def _columns(times: NDArray, drawn: NDArray) -> NDArray:
    """The stored times nearest to round ones: between stored times the number is not known."""
    locator = style.matplotlib("ticker").MaxNLocator(6, steps=[1, 2, 2.5, 3, 5, 6, 10])
    ticks = locator.tick_values(drawn[0], drawn[-1])
    nearest = np.unique([np.abs(times - tick).argmin() for tick in ticks if tick <= drawn[-1]])
    is_even = np.allclose(np.diff(times), times[1] - times[0])
    if is_even and len(nearest) > 2:  # Yearly counts go by 96 months, and not by 96 and then 108.
        return np.arange(nearest[0], nearest[-1] + 1, round(np.median(np.diff(nearest))))
    kept = [nearest[0]]
    for position in nearest[1:]:
        if times[position] - times[kept[-1]] >= np.ptp(drawn) / 8:
            kept.append(position)
    return np.array(kept)


def set_ticks(ax: Any, table: xr.DataArray) -> None:
    """A tick for each column, and more at their spacing where the curves run on past the table."""
    ticks, (left, right) = np.unique(table["time"].values), ax.get_xlim()
    if len(ticks) < 2:
        return
    step = ticks[-1] - ticks[-2]
    step *= np.ceil((right - left) / step / _MOST_COLUMNS)
    before = np.arange(ticks[0] - step, left, -step)[::-1]
    ticks = np.concatenate([before, ticks, np.arange(ticks[-1] + step, right, step)])
    ax.set_xticks(ticks, [f"{tick:.6g}" for tick in ticks])


def draw(
    ax: Any,
    table: xr.DataArray,
    piece: xr.Dataset,
    looks: list[style.Look],
    captions: Captions,
    *,
    labelled: bool,
) -> None:
    """Write one panel's part of the table. Only the panels on the left are ``labelled``."""
    table = for_panel(table, piece)
    times, counts = table["time"].values, table.values
    ax.update_datalim([(time, 0) for time in times], updatey=False)
    ax.autoscale_view()

    def write(text: str, x: float, system: Any, line: int, shift: float = 0, **font: Any) -> None:
        ax.annotate(
            text,
            (x, 0),
            (shift, -_TOP - line * _LINE),
            xycoords=(system, "axes fraction"),
            textcoords="offset points",
            annotation_clip=False,
            va="top",
            fontsize="small",
            **font,
            **style.PLAIN,
        )

    write("Number at risk", 0, "axes fraction", 0, fontweight="bold")
    rows = [(k, row) for k, row in enumerate(np.atleast_2d(counts)) if not np.isnan(row).all()]
    _make_room(ax, len(rows) + 1)
    for line, (k, row) in enumerate(rows, start=1):
        colour = style.darkened(looks[k].colour) if counts.ndim == 2 else None
        if counts.ndim == 2 and labelled:
            label = captions.levels(table[table.dims[0]])[k]
            write(label, 0, "axes fraction", line, shift=-14, ha="right", color=colour)
        for time, count in zip(times, row, strict=True):
            text = "" if np.isnan(count) else f"{count:,.0f}"
            write(text, time, "data", line, ha="center", color=colour)


def _make_room(ax: Any, lines: int) -> None:
    """The user's own figure may have no layout engine, and the table would fall off its foot."""
    figure = ax.figure.figure  # The axes may belong to a subfigure.
    needed = (_TOP + lines * _LINE) / 72 / figure.get_figheight()
    if figure.get_layout_engine() is None and ax.get_position().y0 < needed < 0.6:
        figure.subplots_adjust(bottom=needed)
