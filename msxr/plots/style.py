"""Colours and text, the same in every plot."""

import json
import textwrap
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._messages import import_extra

# Users' labels are text: "$5 to $10" is not a formula.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

# Okabe and Ito's palette for states, and Paul Tol's "muted" for anything else, so that a colour
# that means a state means nothing else. Both suit colour-blind readers.
_STATES = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#555555", "#F0E442")
_OTHERS = ("#332288", "#CC6677", "#44AA99", "#999933", "#882255", "#88CCEE", "#117733", "#AA4499")
_DASHES = ("-", "--", ":", "-.")
_HATCHES = ("", "///", "...", "xxx")
COLOURS = len(_STATES)
INK, FAINT, ACCENT = _OTHERS[0], "#777777", _OTHERS[1]
LEGEND_WIDTH = 28  # letters
STATE_DIMS = ("to_state", "from_state")


class Look(NamedTuple):
    colour: Any
    dashes: str = "-"
    hatch: str = ""


def matplotlib(module: str = "pyplot") -> Any:
    return import_extra(f"matplotlib.{module}", extra="plot", purpose="Plotting")


def look(position: int, *, state: bool) -> Look:
    """Once the colours run out they repeat, with other dashes."""
    lap, place = divmod(position, COLOURS)
    lap %= len(_DASHES)
    return Look((_STATES if state else _OTHERS)[place], _DASHES[lap], _HATCHES[lap])


def looks(result: xr.Dataset, dim: Hashable) -> list[Look]:
    """One for each label of ``dim``. A state's depends on its place in the model, not here."""
    if dim not in STATE_DIMS:
        return [look(position, state=False) for position in range(result[dim].size)]
    shown = [str(label) for label in np.atleast_1d(result[dim].values)]
    known = [*json.loads(result.attrs.get("states", "[]"))]
    known += [*json.loads(result.attrs.get("groups", "{}")), *shown]
    order = list(dict.fromkeys(known))
    return [look(order.index(label), state=True) for label in shown]


def darkened(colour: Any) -> tuple[float, ...]:
    """A colour that suits a line may be too pale for small text on white."""
    rgb = np.array(matplotlib("colors").to_rgb(colour))
    brightness = rgb @ [0.3, 0.59, 0.11]
    return tuple(rgb * 0.42 / max(brightness, 0.42))


def plain(value: Any) -> Any:
    return np.asarray(value).item()


def text(value: Any) -> str:
    value = np.asarray(value)
    return f"{value:.10g}" if value.dtype.kind == "f" else str(value[()])


def wrapped(label: str, width: int) -> str:
    return textwrap.fill(label, width) if len(label) > width else label


def joined(parts: Sequence[str], width: int) -> str:
    """A list with commas, broken into lines between its items."""
    lines: list[str] = []
    for part in parts:
        if lines and len(lines[-1]) + len(part) + 2 <= width:
            lines[-1] += f", {part}"
        else:
            lines.append(wrapped(part, width))
    return ",\n".join(lines)


def tidy(ax: Any) -> None:
    ax.spines[["top", "right"]].set_visible(False)


def legend(owner: Any, handles: Sequence, labels: Sequence[str], title: str, **place: Any) -> None:
    # Filled in afterwards, because matplotlib drops a label that begins with an underscore.
    box = owner.legend(handles, ["-"] * len(labels), frameon=False, alignment="left", **place)
    box.set_title(title)
    box.get_title().set(**PLAIN)
    for entry, label in zip(box.get_texts(), labels, strict=True):
        entry.set(text=wrapped(label, LEGEND_WIDTH), **PLAIN)
