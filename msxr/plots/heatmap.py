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
from .captions import Captions
from .panels import Panels, assign_roles, load

_MOST_TICKS = 20


def plot_heatmap(
    result: xr.Dataset,
    variable: str | None,
    *,
    roles: dict[str, Hashable | None],
    captions: Captions,
    col_wrap: int | None,
    ax: Any,
) -> Any:
    name = contents.main_estimate(result, variable)
    array = result[name]
    roles = assign_roles(array.transpose(*by_preference(array)), roles)
    x, y = roles["x"], roles["y"]
    if x is None or y is None:
        raise ValueError(
            f"A heat map needs two dimensions, and {name} has {listed(array.dims) or 'none'}. "
            "Predict on a msxr.grid of two covariates."
        )
    data = load_map(result, name, [*roles.values()])
    panels = Panels.make(data, roles, captions, col_wrap=col_wrap, ax=ax)
    scale = _colour_scale(data, name)
    for axes, piece in panels:
        edges = cell_edges(axes, data, x, y, captions)
        mesh = draw_map(axes, piece, name, (x, y), edges, scale)[0]
    label = captions.axis(data[name])
    if marks := _marks(data):
        label += f"\n(hatched: {' or '.join(marks).replace('_', ' ')})"
    bar = panels.axes.flat[0].figure.colorbar(mesh, ax=list(panels.axes.flat))
    bar.set_label(label, **style.PLAIN)
    return panels.finish(data[x], data[y])


def by_preference(array: xr.DataArray) -> list[Hashable]:
    """The longest covariates get the axes, ahead of time and the states."""
    return sorted(array.dims, key=lambda dim: (dim in schema.COORDINATES, -array.sizes[dim]))


def load_map(result: xr.Dataset, name: str, dims: list[Hashable | None]) -> xr.Dataset:
    """Without its errors. The first two of ``dims`` are the axes, whose numbers must rise."""
    data = load(result[[key for key in (name, *schema.MARKS) if key in result]], name, dims)
    return data.sortby([dim for dim in dims[:2] if data[dim].dtype.kind in "fiu"])


def cell_edges(
    ax: Any, data: xr.Dataset, x: Hashable, y: Hashable, captions: Captions
) -> tuple[NDArray, NDArray]:
    """It also puts ticks on an axis of levels."""
    return _edges(ax.xaxis, data[x], captions), _edges(ax.yaxis, data[y], captions)


def draw_map(
    ax: Any,
    piece: xr.Dataset,
    name: str,
    dims: tuple[Hashable, Hashable],
    edges: tuple[NDArray, NDArray],
    scale: dict[str, Any],
) -> list:
    """Returns the mesh, and any hatching."""
    artists = [ax.pcolormesh(*edges, piece[name].transpose(*dims).T, rasterized=True, **scale)]
    if marks := _marks(piece):
        marked = piece[marks].to_dataarray("mark").any("mark")
        flags = marked.broadcast_like(piece[name]).transpose(*dims).values.T
        artists.append(_hatch(ax, *edges, flags))
    return artists


def _marks(data: xr.Dataset) -> list[str]:
    """Those that are set somewhere."""
    return [mark for mark in schema.MARKS if mark in data and data[mark].any()]


def _colour_scale(data: xr.Dataset, name: str) -> dict[str, Any]:
    """One for all panels. A difference is centred on zero."""
    array = data[name]
    if "improper" in data and not data["improper"].all():
        # One wild cell would leave all the others in a single colour.
        array = array.where(data["improper"] == 0)
    finite = array.values[np.isfinite(array.values)].astype(float)
    low, high = (finite.min(), finite.max()) if finite.size else (0, 1)
    centred = array.name in ("difference", "excess") and low < 0 < high
    if centred:
        low, high = -max(-low, high), max(-low, high)
    norm = style.matplotlib("colors").Normalize(low, high)
    return {"cmap": "RdBu_r" if centred else "viridis", "norm": norm}


def _edges(axis: Any, labels: xr.DataArray, captions: Captions) -> NDArray:
    """The edges of the cells: halfway between numbers, or even for levels and few values."""
    values = labels.values
    if values.dtype.kind in "fiu" and len(values) > 5:
        padded = np.pad(values.astype(float), 1, mode="reflect", reflect_type="odd")
        return (padded[:-1] + padded[1:]) / 2
    ticks = np.arange(0, len(values), ceil(len(values) / _MOST_TICKS))
    texts = [style.wrapped(text, 20) for text in captions.levels(labels[ticks])]
    crowded = axis.axis_name == "x" and len(texts) * max(map(len, texts)) > 30
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axis.set_ticks(ticks, texts, **slant, **style.PLAIN)
    return np.arange(len(values) + 1) - 0.5


def _hatch(ax: Any, across: NDArray, up: NDArray, flags: NDArray) -> Any:
    """One box for each run of flagged cells in a row."""
    rows, places = np.nonzero(np.diff(flags, axis=1, prepend=False, append=False))
    left, right = across[places[::2]], across[places[1::2]]
    foot, head = up[rows[::2]], up[rows[::2] + 1]
    boxes = np.array([[left, foot], [right, foot], [right, head], [left, head]]).transpose(2, 0, 1)
    hatching = {"facecolor": "none", "edgecolor": style.ACCENT, "linewidth": 0, "hatch": "xxx"}
    return ax.add_collection(style.matplotlib("collections").PolyCollection(boxes, **hatching))
