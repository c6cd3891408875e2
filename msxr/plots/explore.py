"""Sliders and menus that pick one slice of a result and draw it.

A frame is drawn before the move is acknowledged. The browser sends no further move until then, and
then only the latest, so frames never queue up behind a dragged slider.
"""

import html
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._messages import check_choice, import_extra, listed
from ..results import contents
from . import style
from .captions import Captions
from .curves import choose_x
from .frames import CurveScreen, HeatMapScreen
from .heatmap import by_preference

_MOST_IN_MENU = 200
_MOST_ON_SLIDER = 2_000  # labels sent to the browser; a longer dimension slides by position
_MOST_CELLS = 40  # along a side of the heat map
_MOST_COLOURS = 32
_VIEWS = {"curves": "Curves", "heatmap": "Heat map"}
# MathJax would set a label such as "$5 to $10" as a formula.
_NO_MATH = ("tex2jax_ignore", "mathjax_ignore")


def explore(
    result: xr.Dataset,
    variable: str | None,
    hue: Hashable | None,
    view: str | None,
    captions: Captions,
) -> Any:
    widgets = import_extra("ipywidgets", extra="explore", purpose="explore")
    return Explorer(widgets, result, contents.main_estimate(result, variable), hue, captions).box(
        view
    )


class Control:
    """A slider or a menu for one dimension. A slider of numbers has a box to type in."""

    def __init__(self, widgets: Any, labels: xr.DataArray) -> None:
        self.values, self.typed = labels.values, None
        numeric, size = labels.dtype.kind in "fiu", labels.size
        look = {"description": str(labels.name), "style": {"description_width": "120px"}}
        look["layout"] = {"width": "520px"}
        middle = self.nearest((self.values.min() + self.values.max()) / 2) if numeric else 0
        if size > _MOST_ON_SLIDER:
            self.widget = widgets.IntSlider(middle, max=size - 1, readout=False, **look)
        else:
            options = [(style.text(value), value) for value in self.values.tolist()]
            slides = numeric or size > _MOST_IN_MENU
            kind = widgets.SelectionSlider if slides else widgets.Dropdown
            self.widget = kind(options=options, index=middle, **look)
        self.trait = "index" if hasattr(self.widget, "index") else "value"
        if numeric or size > _MOST_IN_MENU:
            self.typed = widgets.Text(
                style.text(self.values[middle]),
                description=str(labels.name),
                continuous_update=False,
                layout={"width": "190px"},
            )
            self.typed.observe(self._follow_text, names="value")
            self.widget.observe(self._show_value, names=self.trait)

    @property
    def position(self) -> int:
        return getattr(self.widget, self.trait)

    def nearest(self, number: float) -> int:
        return int(np.abs(self.values - number).argmin())

    def _follow_text(self, change: Any) -> None:
        """Go to the nearest value. Text that names none is replaced by the present one."""
        text = change.new.strip()
        if self.values.dtype.kind not in "fiu":
            matches = np.flatnonzero(self.values.astype(str) == text).tolist()
        else:
            number = pd.to_numeric(text, errors="coerce")
            matches = [self.nearest(number)] if np.isfinite(number) else []
        if matches and text != style.text(self.values[self.position]):
            setattr(self.widget, self.trait, matches[0])
        self._show_value(None)

    def _show_value(self, _change: Any) -> None:
        assert self.typed is not None
        self.typed.value = style.text(self.values[self.position])

    def set_visible(self, visible: bool) -> None:
        for widget in filter(None, (self.widget, self.typed)):
            widget.layout.display = None if visible else "none"


class Explorer:
    def __init__(
        self, widgets: Any, result: xr.Dataset, name: str, hue: Hashable | None, captions: Captions
    ) -> None:
        self.widgets, self.result, self.name, self.captions = widgets, result, name, captions
        array = result[name]
        self.dims = [dim for dim in by_preference(array) if array.sizes[dim] > 1]
        has_curves = any(dim in self.dims for dim in ("time", "start", "elapsed"))
        self.views = ["curves"] if has_curves or len(self.dims) < 2 else []
        self.views += ["heatmap"] if len(self.dims) > 1 else []
        self.x = choose_x(array, None) if "curves" in self.views else None
        others = [dim for dim in array.dims if dim != self.x]
        if hue is not None and hue not in others:
            raise ValueError(f"hue={hue!r} is not a free dimension. There are {listed(others)}.")
        self.hue = "to_state" if hue is None and "to_state" in others else hue
        if hue is not None and array.sizes[hue] > _MOST_COLOURS:
            raise ValueError(f"hue={hue!r} has too many values to tell apart. Select a few first.")
        self.controls = {
            dim: Control(widgets, array[dim]) for dim in array.dims if dim in self.dims
        }
        self.picture = widgets.Image(format="png", layout={"max_width": "720px", "width": "100%"})
        self.message = widgets.HTML()
        self.screens: dict[tuple, CurveScreen | HeatMapScreen] = {}

    def box(self, view: str | None) -> Any:
        widgets = self.widgets
        check_choice("view", view := view or self.views[0], self.views)
        choices = [(_VIEWS[name], name) for name in self.views]
        self.view = widgets.ToggleButtons(options=choices, value=view)
        self.axes = [
            widgets.Dropdown(
                options=self.dims, value=dim, description=axis, layout={"width": "190px"}
            )
            for axis, dim in zip("xy", self.dims, strict=False)
        ]
        self.draw()
        for control in self.controls.values():
            control.widget.observe(self.redraw, names=control.trait)
        for widget in (self.view, *self.axes):
            widget.observe(self.redraw, names="value")
        # The curves' own dimensions have controls only in the heat map, so they come last.
        drawn = (self.x, self.hue)
        always = [c.widget for dim, c in self.controls.items() if dim not in drawn]
        sometimes = [c.widget for dim, c in self.controls.items() if dim in drawn]
        rows = [[c.typed for c in self.controls.values() if c.typed], [self.view, *self.axes]]
        rows = [widgets.HBox(row, layout={"flex_flow": "row wrap"}) for row in rows]
        box = widgets.VBox([*always, widgets.VBox([*sometimes, *rows]), self.picture, self.message])
        for name in _NO_MATH:
            box.add_class(name)
        return box

    def draw(self) -> None:
        mapped = self.view.value == "heatmap"
        drawn = tuple(axis.value for axis in self.axes) if mapped else (self.x, self.hue)
        for axis in self.axes:
            axis.layout.display = None if mapped else "none"
        for dim, control in self.controls.items():
            control.set_visible(dim not in drawn)
        if drawn[0] == drawn[1]:
            raise ValueError("Choose two different dimensions for x and y.")
        place: dict[Hashable, Any] = {dim: c.position for dim, c in self.controls.items()}
        for dim in set(drawn) & set(place):
            stride = -(-self.result.sizes[dim] // _MOST_CELLS) if mapped else 1
            place[dim] = slice(None, None, stride)
        if (key := (mapped, *drawn)) not in self.screens:
            screen = HeatMapScreen if mapped else CurveScreen
            self.screens[key] = screen(self.name, self.captions, *drawn)
        self.picture.value = self.screens[key].show(self.result.isel(place))

    def redraw(self, _change: Any) -> None:
        # A notebook hides errors in callbacks, and the old curve would pass for the new one.
        try:
            self.draw()
            self.message.value = ""
        except Exception as error:
            self.picture.value = b""
            self.message.value = html.escape(f"This slice could not be drawn: {error}")
