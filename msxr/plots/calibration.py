"""Observed against predicted probabilities."""

from collections.abc import Hashable
from math import ceil
from typing import Any

import numpy as np
import xarray as xr

from ..results.intervals import with_limits
from . import style
from .captions import Captions
from .curves import looks_of
from .panels import Panels, assign_roles, balanced_columns, make_axes

_OBSERVED, _PREDICTED, _GROUP = "observed_probability", "predicted_probability", "risk_group"


def plot_calibration(
    result: xr.Dataset,
    *,
    roles: dict[str, Hashable | None],
    captions: Captions,
    level: float | None = None,
    ax: Any = None,
) -> Any:
    """``roles`` has "col" and "row". Each panel has its own scale, the same on both its axes."""
    if _OBSERVED not in result or _PREDICTED not in result or _GROUP not in result.dims:
        raise ValueError(
            "A calibration plot needs the result of fit.calibration(histories, times=...), with "
            "its dimension risk_group."
        )
    has_states = result[_OBSERVED].sizes.get("to_state", 1) > 1
    if has_states and roles["col"] is None and roles["row"] != "to_state":
        roles = roles | {"col": "to_state"}
    roles = assign_roles(result[_OBSERVED], roles, used=[_GROUP])
    data = result.squeeze([dim for dim in result.dims if dim not in (_GROUP, *roles.values())])
    data = with_limits(data.compute(), level=level, transform=None)
    rows, columns = (data.sizes[roles[role]] if roles[role] else 1 for role in ("row", "col"))
    if not roles["row"] and ax is None:
        wrap = balanced_columns(columns)
        rows, columns = ceil(columns / wrap), wrap
    grid = make_axes(rows, columns, ax, size=(2.8, 2.9))
    panels = Panels(data, roles["row"], roles["col"], grid, captions, ax is None)
    for axes, piece in panels:
        _draw(axes, piece)
    return panels.finish(data[_PREDICTED], data[_OBSERVED])


def _draw(ax: Any, piece: xr.Dataset) -> None:
    colour = looks_of(piece, None)[0].colour
    predicted, observed = piece[_PREDICTED].values, piece[_OBSERVED].values
    shown = [predicted, observed]
    if f"{_OBSERVED}_lower" in piece:
        lower, upper = (piece[f"{_OBSERVED}_{side}"].values for side in ("lower", "upper"))
        ax.vlines(predicted, lower, upper, color=colour, lw=1, alpha=0.6)
        shown.append(upper)
    ax.plot(predicted, observed, "o", color=colour, ms=4, clip_on=False)
    ax.axline((0, 0), slope=1, color=style.FAINT, lw=0.8, zorder=1)

    # A rare state would be lost in the corner of axes that ran to 1.
    values = np.concatenate(shown)
    values = values[np.isfinite(values)]
    highest = values.max(initial=0.0) or 1.0
    limits = values.min(initial=0.0), min(1.08 * highest, max(highest, 1.0))
    ax.set(xlim=limits, ylim=limits, aspect="equal")
    style.tidy(ax)
