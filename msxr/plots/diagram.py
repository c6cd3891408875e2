"""The state diagram, with the number of transitions on each arrow."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._messages import listed
from . import graph_layout, style
from .captions import Captions, PlotLabels

_MOST_STATES, _MOST_ARROWS = 40, 120
_FONT = 11  # points, at full size
_LOOP = 0.4  # inches high


def plot_diagram(
    states: Sequence[str],
    counts: Mapping[tuple[str, str], float],
    *,
    labels: PlotLabels | None = None,
    ax: Any = None,
) -> Any:
    """Draw a box for each state and an arrow for each transition, dashed if it never happened.

    Parameters
    ----------
    states : sequence of str
        All the states, in the order that gives them their colours.
    counts : mapping
        From (from, to) to the number written on that arrow.
    labels : mapping, optional
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    numbers = _numbered(states, counts)
    loops = {a: numbers.pop((a, b)) for a, b in list(numbers) if a == b}
    names = [style.wrapped(Captions.of(labels).level("state", state), 16) for state in states]
    half_sizes = np.array([_half_size(name) for name in names])
    centres = graph_layout.place_states(len(names), list(numbers), half_sizes)
    bends = graph_layout.bend_arrows(centres, half_sizes, list(numbers))
    paths = {edge: graph_layout.arc(centres[list(edge)], bend) for edge, bend in bends.items()}
    spots = graph_layout.place_counts(centres, half_sizes, paths)

    extent = np.vstack([centres - half_sizes, centres + half_sizes, *paths.values()])
    extent = np.vstack([extent, *(centres[k] + [0, half_sizes[k, 1] + _LOOP + 0.1] for k in loops)])
    ax, scale = _canvas(ax, extent.min(axis=0) - 0.2, extent.max(axis=0) + 0.2)
    font = {"fontsize": _FONT * scale, "ha": "center", "va": "center", **style.PLAIN}
    boxes = [_draw_box(ax, centres[k], half_sizes[k], k, scale) for k in range(len(names))]
    for centre, label in zip(centres, names, strict=True):
        ax.text(*centre, label, zorder=4, **font)
    for (a, b), count in numbers.items():
        arrow = style.matplotlib("patches").FancyArrowPatch(
            centres[a],
            centres[b],
            patchA=boxes[a],
            patchB=boxes[b],
            connectionstyle=f"arc3,rad={bends[a, b]}",
            arrowstyle="-|>",
            mutation_scale=14 * scale,
            linewidth=scale,
            color="#444444" if count else "#999999",
            linestyle="-" if count else (0, (4, 2)),
        )
        ax.add_patch(arrow)
        backing = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none"}
        small = font | {"fontsize": 0.85 * _FONT * scale}
        ax.text(*spots[a, b], f"{count:,.10g}", bbox=backing, **small)
    for k, count in loops.items():
        _draw_loop(ax, centres[k] + [0, half_sizes[k, 1]], count, scale, font)
    return ax


def _draw_loop(ax: Any, top: NDArray, count: float, scale: float, font: dict[str, Any]) -> None:
    """A recurrent event leaves the top of its state's box, and comes back to it."""
    path = style.matplotlib("path").Path
    points = top + np.array([[-0.15, 0], [-0.45, 1.33 * _LOOP], [0.45, 1.33 * _LOOP], [0.15, 0]])
    loop = path(points, [path.MOVETO, *[path.CURVE4] * 3])
    look = {"mutation_scale": 14 * scale, "linewidth": scale, "color": "#444444"}
    ax.add_patch(style.matplotlib("patches").FancyArrowPatch(path=loop, arrowstyle="-|>", **look))
    ax.text(
        top[0],
        top[1] + _LOOP + 0.12,
        f"{count:,.10g}",
        **font | {"fontsize": 0.85 * font["fontsize"]},
    )


def _numbered(
    states: Sequence[str], counts: Mapping[tuple[str, str], float]
) -> dict[graph_layout.Edge, float]:
    if not 0 < len(states) <= _MOST_STATES or len(counts) > _MOST_ARROWS:
        raise ValueError(
            f"A diagram holds 1 to {_MOST_STATES} states and up to {_MOST_ARROWS} transitions, not "
            f"{len(states)} and {len(counts):,}. Print the histories for a table of the counts."
        )
    place = {state: k for k, state in enumerate(states)}
    if odd := [pair for pair in counts if not set(pair) <= set(place)]:
        raise ValueError(f"{listed(odd)}: a transition joins two of {listed(states)}.")
    return {(place[a], place[b]): count for (a, b), count in counts.items()}


def _half_size(label: str) -> tuple[float, float]:
    """Half the width and height of the box around a label, in inches."""
    measure = style.matplotlib("textpath").text_to_path.get_text_width_height_descent
    font = style.matplotlib("font_manager").FontProperties(size=_FONT)
    lines = label.split("\n")
    width = max(measure(line, font, ismath=False)[0] for line in lines) / 72
    return max(width / 2 + 0.14, 0.36), len(lines) * 0.6 * _FONT / 72 + 0.14


def _canvas(ax: Any, low: NDArray, high: NDArray) -> tuple[Any, float]:
    """Axes that show the layout, and the factor by which text must shrink to fit them."""
    if ax is None:
        ax = style.matplotlib().figure(figsize=high - low).add_axes((0, 0, 1, 1))
    inches = ax.get_position(original=True).size * ax.figure.bbox.size / ax.figure.dpi
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    return ax, min(1.3, *(inches / (high - low)))


def _draw_box(ax: Any, centre: NDArray, half_size: NDArray, position: int, scale: float) -> Any:
    look = style.look(position, state=True)
    pale = 0.75 + 0.25 * np.array(style.matplotlib("colors").to_rgb(look.colour))
    box = style.matplotlib("patches").FancyBboxPatch(
        centre - half_size,
        *(2 * half_size),
        boxstyle="round,pad=0,rounding_size=0.08",
        facecolor=pale,
        edgecolor=look.colour,
        linestyle=look.dashes,
        linewidth=2 * scale,
        zorder=3,
    )
    return ax.add_patch(box)
