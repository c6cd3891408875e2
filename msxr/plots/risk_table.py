"""The numbers at risk under a panel of curves."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .._messages import listed
from . import style

_TOP, _LINE = 38, 12  # points: from the axis to the heading, and from line to line
_MOST_COLUMNS = 12


def read(at_risk: Any, data: xr.Dataset) -> xr.DataArray:
    """The numbers at risk for the curves in ``data``, at the times that the table shows."""
    source = data if at_risk is True else at_risk
    counts = source.get("at_risk") if isinstance(source, xr.Dataset) else source
    if not isinstance(counts, xr.DataArray) or not counts.sizes.get("time"):
        raise ValueError(
            "The table needs the variable at_risk along time. Pass it from the fit, as in "
            "at_risk=km.at_risk([0, 60, 120])."
        )
    groups = [dim for dim in counts.dims if dim != "time"]
    if foreign := [dim for dim in groups if dim not in data.coords]:
        raise ValueError(f"at_risk varies along {listed(foreign)}, and the curves do not.")
    if "to_state" in groups:  # nobody is at risk in an absorbing state, which gets no line
        drawn = np.atleast_1d(data["to_state"].values)
        if not np.isin(drawn, counts["to_state"]).any():
            raise ValueError(f"at_risk has no numbers for {listed(drawn)}. Draw a state it has.")
        counts = counts.reindex(to_state=drawn)
    counts = counts.sel({dim: data[dim].values for dim in groups}).sortby("time")
    if counts.sizes["time"] > _MOST_COLUMNS:
        counts = counts.isel(time=_columns(counts["time"].values, data["time"].values))
    return counts.compute()


def height(counts: xr.DataArray, hue: Hashable | None) -> float:
    """The inches that the table adds to a panel."""
    return _LINE * (1 + counts.sizes.get(hue, 1)) / 72


def _columns(times: NDArray, drawn: NDArray) -> NDArray:
    """The stored times nearest to round ones: between stored times the number is not known."""
    locator = style.matplotlib("ticker").MaxNLocator(6, steps=[1, 2, 2.5, 3, 5, 6, 10])
    ticks = locator.tick_values(drawn[0], drawn[-1])
    nearest = np.unique([np.abs(times - tick).argmin() for tick in ticks if tick <= drawn[-1]])
    kept = [nearest[0]]
    for position in nearest[1:]:
        if times[position] - times[kept[-1]] >= np.ptp(drawn) / 8:
            kept.append(position)
    return np.array(kept)


def draw(ax: Any, table: xr.DataArray, piece: xr.Dataset, looks: list[style.Look]) -> None:
    """Write the part of the table that belongs to one panel's ``piece`` of the data."""
    table = table.sel({dim: piece[dim].values for dim in table.dims if dim not in piece.dims})
    table = table.transpose(..., "time")
    times, counts = table["time"].values, table.values
    ax.update_datalim([(time, 0) for time in times], updatey=False)
    ax.autoscale_view()
    ax.set_xticks(times, [f"{time:.6g}" for time in times])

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

    write("number at risk", 0, "axes fraction", 0, fontweight="bold")
    for k, row in enumerate(np.atleast_2d(counts)):
        if np.isnan(row).all():
            continue
        colour = looks[k].colour if counts.ndim == 2 else None
        if counts.ndim == 2:
            label = style.text(table[table.dims[0]].values[k])
            write(label, 0, "axes fraction", k + 1, shift=-14, ha="right", color=colour)
        for time, count in zip(times, row, strict=True):
            text = "" if np.isnan(count) else f"{count:,.0f}"
            write(text, time, "data", k + 1, ha="center", color=colour)
