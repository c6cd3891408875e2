"""An estimate over two covariates, as colour."""

from collections.abc import Hashable
from math import ceil
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .._messages import listed
from ..results import contents, schema
from . import style
from .panels import Panels, assign_roles, load

_MOST_TICKS = 20


def plot_heatmap(
    result: xr.Dataset,
    variable: str | None,
    *,
    roles: dict[str, Hashable | None],
    col_wrap: int | None,
    ax: Any,
) -> Any:
    name = contents.main_estimate(result, variable)
    array = result[name]
    # The longest covariates get the axes, ahead of time and the states.
    order = sorted(array.dims, key=lambda dim: (dim in schema.COORDINATES, -array.sizes[dim]))
    roles = assign_roles(array.transpose(*order), roles)
    x, y = roles["x"], roles["y"]
    if x is None or y is None:
        raise ValueError(
            f"A heat map needs two dimensions, and {name} has {listed(array.dims) or 'none'}. "
            "Predict on a msxr.grid of two covariates."
        )
    data = load(
        result[[key for key in (name, "improper") if key in result]], name, [*roles.values()]
    )
    data = data.sortby([dim for dim in (x, y) if data[dim].dtype.kind in "fiu"] or [])
    panels = Panels.make(data, roles, col_wrap=col_wrap, ax=ax)
    scale = _colour_scale(data[name])
    for axes, piece in panels:
        across, up = _edges(axes.xaxis, data[x]), _edges(axes.yaxis, data[y])
        mesh = axes.pcolormesh(across, up, piece[name].transpose(y, x), rasterized=True, **scale)
        if "improper" in piece and piece["improper"].any():
            flags = piece["improper"].broadcast_like(piece[name]).transpose(y, x).values
            _hatch(axes, across, up, flags.astype(bool))
    label = style.axis_label(data[name])
    if "improper" in data and data["improper"].any():
        label += "\n(hatched: improper)"
    bar = panels.axes.flat[0].figure.colorbar(mesh, ax=list(panels.axes.flat))
    bar.set_label(label, **style.PLAIN)
    return panels.finish(style.axis_label(data[x]), style.axis_label(data[y]))


def _colour_scale(array: xr.DataArray) -> dict[str, Any]:
    """One for all panels. A difference is centred on zero."""
    finite = array.values[np.isfinite(array.values)].astype(float)
    low, high = (finite.min(), finite.max()) if finite.size else (0, 1)
    centred = array.name in ("difference", "excess") and low < 0 < high
    if centred:
        low, high = -max(-low, high), max(-low, high)
    norm = style.matplotlib("colors").Normalize(low, high)
    return {"cmap": "RdBu_r" if centred else "viridis", "norm": norm}


def _edges(axis: Any, labels: xr.DataArray) -> NDArray:
    """The edges of the cells: halfway between numbers, or even for levels and few values."""
    values = labels.values
    if values.dtype.kind in "fiu" and len(values) > 5:
        padded = np.pad(values.astype(float), 1, mode="reflect", reflect_type="odd")
        return (padded[:-1] + padded[1:]) / 2
    ticks = np.arange(0, len(values), ceil(len(values) / _MOST_TICKS))
    texts = [style.wrapped(style.text(value), 20) for value in values[ticks]]
    crowded = axis.axis_name == "x" and len(texts) * max(map(len, texts)) > 30
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axis.set_ticks(ticks, texts, **slant, **style.PLAIN)
    return np.arange(len(values) + 1) - 0.5


def _hatch(ax: Any, across: NDArray, up: NDArray, flags: NDArray) -> None:
    """One box for each run of flagged cells in a row."""
    rows, places = np.nonzero(np.diff(flags, axis=1, prepend=False, append=False))
    left, right = across[places[::2]], across[places[1::2]]
    foot, head = up[rows[::2]], up[rows[::2] + 1]
    boxes = np.array([[left, foot], [right, foot], [right, head], [left, head]]).transpose(2, 0, 1)
    hatching = {"facecolor": "none", "edgecolor": style.ACCENT, "linewidth": 0, "hatch": "xxx"}
    ax.add_collection(style.matplotlib("collections").PolyCollection(boxes, **hatching))
