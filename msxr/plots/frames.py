"""Pictures of one slice after another, quick enough to follow a slider.

Laying out a figure and drawing its text take far longer than drawing curves. So both are done once,
and each frame draws its own curves or colours over a copy of those pixels.
"""

import io
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..results import contents
from . import curves, heatmap, style
from .captions import Captions, fixed_coordinates
from .panels import load_curves
from .thinning import thinned
from .traces import joining, traces

_INCHES, _DPI = (7.2, 4.2), 100
_TITLE_WIDTH = 80


class Screen:
    """One figure, made without pyplot so that the notebook's own figures are left alone."""

    def __init__(self, name: str, captions: Captions) -> None:
        self.name, self.captions = name, captions
        self.figure = style.matplotlib("figure").Figure(_INCHES, _DPI, layout="constrained")
        self.canvas = style.matplotlib("backends.backend_agg").FigureCanvasAgg(self.figure)
        self.ax = self.figure.subplots()
        self.range: tuple[float, float] | None = None  # of the values that the axes can show
        self._background: Any = None

    def fit_range(self, values: NDArray, *, least: tuple[float, ...] = ()) -> bool:
        """Whether the range had to change. A steady one lets the eye see the estimates move."""
        known = np.append(values[np.isfinite(values)], least)
        low, high = (known.min(), known.max()) if known.size else self.range or (0.0, 1.0)
        if self.range is not None:
            bottom, top = self.range
            if bottom <= low and high <= top and (high - low > (top - bottom) / 8 or low == high):
                return False
        room = (0.05 if least else 0.25) * (high - low) or 0.05 * abs(high) or 0.05
        self.range, self._background = (low - room, high + room), None
        return True

    def picture(self, artists: list, data: xr.Dataset) -> bytes:
        """A PNG with the artists, which are then taken away."""
        from PIL import Image

        title = self.captions.title(data, fixed_coordinates(data), width=_TITLE_WIDTH)
        heading = self.ax.set_title(title, fontsize="medium", **style.PLAIN)
        if self._background is None:
            for artist in artists:
                artist.set_animated(True)  # which leaves it out of a full drawing
            heading.set_alpha(0)
            self.canvas.draw()
            heading.set_alpha(1)
            self._background = self.canvas.copy_from_bbox(self.figure.bbox)
        self.canvas.restore_region(self._background)
        for artist in [*sorted(artists, key=lambda artist: artist.zorder), heading]:
            self.ax.draw_artist(artist)
        for artist in artists:
            artist.remove()
        file = io.BytesIO()
        pixels = Image.fromarray(np.asarray(self.canvas.buffer_rgba())).convert("RGB")
        pixels.save(file, format="png", compress_level=1)
        return file.getvalue()


class CurveScreen(Screen):
    def __init__(self, name: str, captions: Captions, x: Hashable, hue: Hashable | None) -> None:
        super().__init__(name, captions)
        self.x, self.hue = x, hue
        curves.decorate(self.ax, name)

    def show(self, piece: xr.Dataset) -> bytes:
        name, x, hue, ax = self.name, self.x, self.hue, self.ax
        data = load_curves(piece, name, x, [hue])
        labels, join = self.captions.levels(data[hue]) if hue else [name], joining(data, x)
        data = curves.shown_limits(thinned(data, name, x), name, hue)
        traced = traces(data, name, x=x, hue=hue, join=join)
        before = set(ax.get_children())
        lines = curves.draw_curves(ax, traced, labels, curves.looks_of(data, hue), join)
        artists = [artist for artist in ax.get_children() if artist not in before]
        if self.range is None:
            ax.set_xlim(ax.get_xlim())
            ax.set_xlabel(self.captions.axis(data[x]), **style.PLAIN)
            ax.set_ylabel(self.captions.axis(data[name]), **style.PLAIN)
            if hue:
                title = self.captions.name(data[hue])
                style.legend(self.figure, lines, labels, title, loc="outside right center")
        bounds = contents.declaration(name).bounds
        values = np.concatenate([trace.y.ravel() for trace in traced])
        if self.fit_range(values, least=bounds if bounds == (0, 1) else ()):
            ax.set_ylim(self.range)
        return self.picture(artists, data)


class HeatMapScreen(Screen):
    def __init__(self, name: str, captions: Captions, x: Hashable, y: Hashable) -> None:
        super().__init__(name, captions)
        self.x, self.y = x, y
        self.colours = style.matplotlib("cm").ScalarMappable(cmap="viridis")
        self.bar = self.figure.colorbar(self.colours, ax=self.ax)

    def show(self, piece: xr.Dataset) -> bytes:
        name, x, y, ax = self.name, self.x, self.y, self.ax
        data = heatmap.load_map(piece, name, [x, y])
        if self.range is None:
            self.edges = heatmap.cell_edges(ax, data, x, y, self.captions)
            ax.set(xlim=self.edges[0][[0, -1]], ylim=self.edges[1][[0, -1]])
            ax.set_xlabel(self.captions.axis(data[x]), **style.PLAIN)
            ax.set_ylabel(self.captions.axis(data[y]), **style.PLAIN)
            self.bar.set_label(self.captions.axis(data[name]), **style.PLAIN)
        if self.fit_range(data[name].values):
            assert self.range is not None
            self.colours.set_clim(*self.range)
        scale = {"cmap": self.colours.cmap, "norm": self.colours.norm}
        return self.picture(heatmap.draw_map(ax, data, name, (x, y), self.edges, scale), data)
