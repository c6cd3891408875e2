"""The probabilities of all states, piled on one another."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from .._messages import warn
from ..results import contents
from ..results.intervals import outside
from . import style
from .captions import Captions
from .panels import Panels, assign_roles, load_curves
from .thinning import NEEDED, thinned
from .traces import joining, traces


def plot_stacked(
    result: xr.Dataset,
    variable: str | None,
    *,
    roles: dict[str, Hashable | None],
    captions: Captions,
    col_wrap: int | None,
    ax: Any,
) -> Any:
    name = contents.main_estimate(result, variable)
    if result[name].sizes.get("time", 0) < 2 or "to_state" not in result[name].dims:
        raise ValueError(
            f"A stacked plot needs a to_state dimension and two times or more; {name} has "
            f"{dict(result[name].sizes)}."
        )
    roles = assign_roles(result[name], roles, used=["time", "to_state"])
    data = load_curves(result[[name]], name, "time", ["to_state", *roles.values()])
    if outside(data[name].values, (0, np.inf)).any():
        warn(f"{name} is negative in places, so layers overlap. msxr.plot_curves() shows where.")
    panels = Panels.make(data, roles, captions, col_wrap=col_wrap, ax=ax)
    join = joining(data)
    step, labels = "post" if join == "steps" else None, captions.levels(data["to_state"])
    looks = style.looks(data, "to_state")
    for axes, piece in panels:
        # The layers of a pile share their times, so each keeps the points that any of them needs.
        piece = thinned(piece, name, "time").drop_vars(NEEDED, errors="ignore")
        curves = traces(piece, name, x="time", hue="to_state", join=join)
        times, values = curves[0].x, np.array([curve.y[0] for curve in curves])
        tops = values.cumsum(axis=0)
        layers = [
            axes.fill_between(
                times,
                top - value,
                top,
                step=step,
                label=label,
                facecolor=look.colour,
                hatch=look.hatch,
                edgecolor="white",
                linewidth=0,
            )
            for top, value, label, look in zip(tops, values, labels, looks, strict=True)
        ]
        axes.margins(0)
        style.tidy(axes)
    panels.legend(layers[::-1], labels[::-1], "to_state")  # in the order of the pile
    return panels.finish(data["time"], data[name])
