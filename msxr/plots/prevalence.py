"""Observed against expected prevalence, with a panel for each state."""

from typing import Any

import xarray as xr

from . import style
from .captions import Captions, PlotLabels
from .panels import Panels


def plot_prevalence(
    result: xr.Dataset, *, by: str | None, labels: PlotLabels | None, ax: Any
) -> Any:
    """Draw a result of ``PanelFit.prevalence``. Each group of ``by`` has a row of panels."""
    if "time" not in result.dims:
        raise ValueError("A plot needs several times. Give times= a list, or leave it out.")
    result, captions = result.sortby("time"), Captions.of(labels)
    roles: dict = {"row": by, "col": "to_state"}
    panels = Panels.make(result, roles, captions, col_wrap=None, ax=ax)
    looks = dict(zip(result["to_state"].values, style.looks(result, "to_state"), strict=True))
    for panel, piece in panels:
        time, colour = piece["time"].values, looks[piece["to_state"].item()].colour
        panel.plot(time, piece["observed_prevalence"].values, "o", color=colour, ms=3)
        panel.plot(time, piece["expected_prevalence"].values, color=colour)
        panel.set_ylim(-0.03, 1.03)
        style.tidy(panel)
    line = style.matplotlib("lines").Line2D
    keys = [
        line([], [], color=style.FAINT, marker="o", ms=3, ls=""),
        line([], [], color=style.FAINT),
    ]
    names = [captions.labels.get(name, name.capitalize()) for name in ("observed", "expected")]
    if ax is None:
        style.legend(panels.axes.flat[0].figure, keys, names, "", loc="outside right center")
    else:
        style.legend(panels.axes[0, -1], keys, names, "", loc="best")
    return panels.finish(result["time"], xr.DataArray(name="prevalence"))
