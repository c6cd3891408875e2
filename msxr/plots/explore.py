"""Sliders and menus that pick one slice of a result and draw it."""

import html
import io
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from .._messages import import_extra, listed
from ..results import contents
from . import style
from .curves import plot_curves

_MOST_IN_MENU = 200
_MOST_ON_SLIDER = 2_000  # labels sent to the browser; a longer dimension slides by position


def explore(result: xr.Dataset, variable: str | None, *, hue: Hashable | None) -> Any:
    widgets = import_extra("ipywidgets", extra="explore", purpose="explore")
    name = contents.main_estimate(result, variable)
    array = result[name]
    contents.require_time(array, "explore")
    others = [dim for dim in array.dims if dim != "time"]
    if hue is not None and hue not in others:
        raise ValueError(f"hue={hue!r} is not a free dimension. There are {listed(others)}.")
    if hue is None and "to_state" in others:
        hue = "to_state"
    controls = {
        dim: _control(widgets, array[dim]) for dim in others if dim != hue and array.sizes[dim] > 1
    }
    picture = widgets.Image(format="png", layout={"max_width": "720px", "width": "100%"})
    message = widgets.HTML()

    def draw() -> None:
        place = {dim: _position(control) for dim, control in controls.items()}
        picture.value = _render(result.isel(place), name, hue)

    def redraw(_: Any) -> None:
        # A notebook hides errors in callbacks, and the old curve would pass for the new one.
        try:
            draw()
            message.value = ""
        except Exception as error:
            picture.value = b""
            message.value = html.escape(f"This slice could not be drawn: {error}")

    draw()
    for control in controls.values():
        control.observe(redraw, names="index" if hasattr(control, "index") else "value")
    return widgets.VBox([*controls.values(), picture, message])


def _control(widgets: Any, labels: xr.DataArray) -> Any:
    common = {
        "description": str(labels.name),
        "style": {"description_width": "120px"},
        "layout": {"width": "520px"},
    }
    if labels.size > _MOST_ON_SLIDER:
        common["description"] = f"{labels.name} (position)"
        return widgets.IntSlider(min=0, max=labels.size - 1, **common)
    values = labels.values
    options = [(style.text(value), value) for value in values.tolist()]
    if values.dtype.kind in "fiu" or len(values) > _MOST_IN_MENU:
        return widgets.SelectionSlider(options=options, **common)
    return widgets.Dropdown(options=options, **common)


def _position(control: Any) -> int:
    return control.index if hasattr(control, "index") else control.value


def _render(piece: xr.Dataset, name: str, hue: Hashable | None) -> bytes:
    """A PNG, drawn without pyplot so that the notebook's own figures are left alone."""
    figure = style.matplotlib("figure").Figure(figsize=(7.2, 4.2), layout="constrained")
    ax = figure.subplots()
    plot_curves(piece, name, roles={"hue": hue, "col": None, "row": None}, ax=ax)
    if contents.declaration(name).bounds == (0, 1):  # a fixed axis lets the eye see curves move
        low, high = ax.get_ylim()
        ax.set_ylim(np.minimum(low, -0.05), np.maximum(high, 1.05))
    if legend := ax.get_legend():
        legend.set_loc("center left")
        legend.set_bbox_to_anchor((1, 0.5))
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()
