"""The numbers at risk under a panel of curves."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from . import style

_TOP, _LINE = 38, 12  # points: from the axis to the heading, and from line to line


def height(data: xr.Dataset, hue: Hashable | None) -> float:
    """The inches that the table adds to a panel."""
    if "at_risk" not in data or "time" not in data["at_risk"].dims:
        raise ValueError(
            "at_risk=True needs the variable at_risk along time, which Kaplan-Meier and "
            "Nelson-Aalen results have and this one lacks."
        )
    return _LINE * (1 + data["at_risk"].sizes.get(hue, 1)) / 72


def _columns(times: NDArray) -> NDArray:
    """The stored times nearest to round ones: between stored times the number is not known."""
    locator = style.matplotlib("ticker").MaxNLocator(6, steps=[1, 2, 2.5, 3, 5, 6, 10])
    nearest = np.unique([np.abs(times - t).argmin() for t in locator.tick_values(*times[[0, -1]])])
    kept = [nearest[0]]
    for position in nearest[1:]:
        if times[position] - times[kept[-1]] >= np.ptp(times) / 8:
            kept.append(position)
    return np.array(kept)


def draw(ax: Any, piece: xr.Dataset, hue: Hashable | None, looks: list[style.Look]) -> None:
    columns = _columns(piece["time"].values)
    times = piece["time"].values[columns]
    ax.set_xticks(times, [f"{time:.6g}" for time in times])
    counts = piece["at_risk"].transpose(..., "time").values[..., columns]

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
        colour = looks[k].colour if counts.ndim == 2 else None
        if counts.ndim == 2:
            label = style.text(piece[hue].values[k])
            write(label, 0, "axes fraction", k + 1, shift=-14, ha="right", color=colour)
        for time, count in zip(times, row, strict=True):
            text = "" if np.isnan(count) else f"{count:,.0f}"
            write(text, time, "data", k + 1, ha="center", color=colour)
