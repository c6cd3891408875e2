"""Sharing a result's dimensions out among colours, columns and rows of panels."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from math import ceil, prod
from typing import Any

import numpy as np
import xarray as xr

from .._messages import listed
from ..results import schema
from . import style
from .captions import Captions, fixed_coordinates, with_quantity
from .traces import with_time_described

MOST_PANELS = 48
ALONE = (1.7, 1.5)  # how much wider and higher a panel is when it has the figure to itself
_LEGEND_ROOM = 1.3  # inches
_MOST_VALUES = 5_000_000
_MOST_ON_CURVES = 50_000_000  # a curve is thinned before it is drawn


def slicing_advice(array: xr.DataArray, dims: Sequence[Hashable]) -> str:
    example = ", ".join(f"{dim}=0" for dim in sorted(dims, key=lambda dim: -array.sizes[dim])[:2])
    return f"Select fewer first, with .sel(...) or .isel({example}), or browse with msxr.explore()."


def assign_roles(
    array: xr.DataArray, roles: dict[str, Hashable | None], *, used: Sequence[Hashable] = ()
) -> dict[str, Hashable | None]:
    """Give the roles that are still free, in order, to the dimensions that have none."""
    for role, dim in roles.items():
        if dim is not None and (dim not in array.dims or dim in used):
            choices = [dim for dim in array.dims if dim not in used]
            raise ValueError(
                f"{role}={dim!r} is not a free dimension. There are {listed(choices)}."
            )
    taken = [dim for dim in roles.values() if dim is not None]
    if len(set(taken)) < len(taken):
        raise ValueError(f"{listed(roles)} must each be a different dimension.")
    if not array.size:
        raise ValueError("There is nothing to plot: the selection is empty.")
    varying = [dim for dim in array.dims if dim not in used and array.sizes[dim] > 1]
    free = [dim for dim in varying if dim not in taken]
    if "hue" in roles and roles["hue"] is None and "to_state" in free:
        free.sort(key=lambda dim: dim != "to_state")
    filled = {role: free.pop(0) if dim is None and free else dim for role, dim in roles.items()}
    sizes = ", ".join(f"{dim}: {array.sizes[dim]:,}" for dim in varying)
    panels = prod([array.sizes.get(filled[role], 1) for role in ("col", "row")])
    if free or panels > MOST_PANELS or array.size > (_MOST_ON_CURVES if used else _MOST_VALUES):
        advice = slicing_advice(array, [dim for dim in varying if dim != "to_state"] or array.dims)
        raise ValueError(f"There is too much here for one picture ({sizes}). {advice}")
    return filled


def load(result: xr.Dataset, name: str, keep: Sequence[Hashable | None]) -> xr.Dataset:
    """Compute, in one go, what is drawn of a variable. Other dimensions have length one."""
    ends = ("", "_se", "_lower", "_upper", "_band_lower", "_band_upper")
    dims = set(result[name].dims)
    keys = (*(name + end for end in ends), *schema.MARKS, "at_risk")
    wanted = [key for key in keys if key in result]
    shown = result[[key for key in wanted if set(result[key].dims) <= dims]]
    shown = shown.squeeze([dim for dim in shown.dims if dim not in keep]).compute()
    shown = shown.assign_coords({dim: shown[dim] for dim in shown.dims if dim not in shown.coords})
    return with_quantity(shown, name)


def load_curves(
    result: xr.Dataset, name: str, x: Hashable, keep: Sequence[Hashable | None]
) -> xr.Dataset:
    """As ``load``, in the order of the x axis."""
    data = load(result, name, [x, *keep])
    if not data.get_index(x).is_monotonic_increasing:
        data = data.sortby(x)
    return with_time_described(data, name) if x == "time" else data


def make_axes(
    rows: int, columns: int, ax: Any, *, size: tuple[float, float], extra: float = 0, **share: Any
) -> np.ndarray:
    """A rows-by-columns array of axes: new ones, or the user's own."""
    if ax is not None:
        axes = np.asarray(ax, dtype=object)
        if axes.size != rows * columns:
            raise ValueError(
                f"This plot has {rows} by {columns} panels, and ax holds {axes.size}. Pass as many "
                "axes, leave ax out, or select one panel first."
            )
        return axes.reshape(rows, columns)
    width, height = size if rows * columns > 1 else np.multiply(ALONE, size)
    inches = (width * columns + 0.5 + extra, height * rows + 0.5)
    return style.matplotlib().subplots(
        rows, columns, squeeze=False, layout="constrained", figsize=inches, **share
    )[1]


def balanced_columns(panels: int) -> int:
    """Up to four, with few gaps in the last row."""
    return ceil(panels / ceil(panels / 4))


def returned(axes: np.ndarray) -> Any:
    return axes.item() if axes.size == 1 else axes


def label_axes(axes: np.ndarray, x: str, y: str) -> None:
    """Label the left of each row and the foot of each column that is in use."""
    for column in axes.T:
        if visible := [ax for ax in column if ax.get_visible()]:
            visible[-1].set_xlabel(x, **style.PLAIN)
            visible[-1].tick_params(labelbottom=True)
    for ax in axes[:, 0]:
        ax.set_ylabel(style.wrapped(y, 30 if axes.size > 1 else 50), **style.PLAIN)


@dataclass
class Panels:
    """A grid of axes, and the slice of the data that each one shows."""

    data: xr.Dataset
    row: Hashable | None
    col: Hashable | None
    axes: np.ndarray
    captions: Captions
    own_figure: bool

    @classmethod
    def make(
        cls,
        data: xr.Dataset,
        roles: dict[str, Hashable | None],
        captions: Captions,
        *,
        col_wrap: int | None,
        ax: Any,
        size: tuple[float, float] = (3.1, 2.6),
        margin: float = 0.0,
        sharey: bool = True,
    ) -> "Panels":
        row, col = roles["row"], roles["col"]
        rows, columns = (data.sizes[dim] if dim else 1 for dim in (row, col))
        if col_wrap is not None and (row or col_wrap < 1):
            raise ValueError("col_wrap must be 1 or more, and cannot go with a row dimension.")
        if not row and ax is None:
            wrap = min(columns, col_wrap or balanced_columns(columns))
            rows, columns = ceil(columns / wrap), wrap
        axes = make_axes(
            rows, columns, ax, size=size, extra=_LEGEND_ROOM + margin, sharex=True, sharey=sharey
        )
        return cls(data, row, col, axes, captions, ax is None)

    def __iter__(self) -> Iterator[tuple[Any, xr.Dataset]]:
        dims = [dim for dim in (self.row, self.col) if dim]
        places = np.ndindex(*(self.data.sizes[dim] for dim in dims))
        for ax, place in zip(self.axes.flat, places, strict=False):
            yield ax, self.data.isel(dict(zip(dims, place, strict=True)))

    def finish(self, x: xr.DataArray, y: xr.DataArray) -> Any:
        """Title the panels with what varies and the figure with what does not."""
        filled, varying = list(self), [dim for dim in (self.row, self.col) if dim]
        fixed, alone = fixed_coordinates(self.data), self.axes.size == 1
        for ax, piece in filled:
            names = fixed_coordinates(piece) if alone else varying
            title = self.captions.title(piece, names, width=64 if alone else 34)
            ax.set_title(title, fontsize="medium", **style.PLAIN)
        for ax in self.axes.flat[len(filled) :]:
            ax.set_visible(False)
        if self.own_figure and fixed and not alone:
            title = self.captions.title(self.data, fixed, width=34 * self.axes.shape[1])
            self.axes.flat[0].figure.suptitle(title, fontsize="medium", **style.PLAIN)
        label_axes(self.axes, self.captions.axis(x), self.captions.axis(y))
        return returned(self.axes)

    def legend(self, handles: Sequence, labels: Sequence[str], dim: Hashable) -> None:
        """Beside the panels, where it covers no curve. In the user's own axes, inside."""
        title = self.captions.name(self.data[dim])
        columns = ceil(len(labels) / 16)
        if self.own_figure:
            figure = self.axes.flat[0].figure
            style.legend(figure, handles, labels, title, loc="outside right center", ncols=columns)
            # The figure has room for one column of short labels. More must not narrow the panels.
            letters = min(max(map(len, [title, *labels])), style.LEGEND_WIDTH)
            inches = columns * (0.6 + 0.075 * letters)
            figure.set_figwidth(figure.get_figwidth() + max(inches - _LEGEND_ROOM, 0))
        else:
            style.legend(self.axes[0, -1], handles, labels, title, loc="best", ncols=columns)
