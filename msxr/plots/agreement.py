"""Fitted cumulative intensities drawn over the Nelson-Aalen estimates."""

from collections.abc import Mapping
from math import ceil
from typing import Any

import pandas as pd

from . import style
from .captions import Captions, PlotLabels
from .panels import MOST_PANELS, balanced_columns, label_axes, make_axes, returned

_OBSERVED = "Nelson-Aalen"


def plot_agreement(
    observed: Mapping[str, pd.Series],
    fitted: Mapping[str, Mapping[str, pd.Series]],
    *,
    time_label: str,
    labels: PlotLabels | None = None,
    ax: Any = None,
) -> Any:
    """A panel for each transition of ``observed``. ``fitted`` is by model and then by transition.

    Every curve is a Series indexed by time.
    """
    captions = Captions.of(labels)
    if len(observed) > MOST_PANELS:
        raise ValueError(f"{len(observed):,} panels are too many. Choose some with transition=.")
    columns = len(observed) if ax is not None else balanced_columns(len(observed))
    axes = make_axes(ceil(len(observed) / columns), columns, ax, size=(3.1, 2.6), extra=1.3)
    lines = {}
    for panel, (transition, steps) in zip(axes.flat, observed.items(), strict=False):
        (lines[_OBSERVED],) = panel.step(steps.index, steps, where="post", color="black", lw=1)
        for position, (model, curves) in enumerate(fitted.items()):
            look, curve = style.look(position + 1, state=False), curves[transition]
            (lines[model],) = panel.plot(curve.index, curve, color=look.colour, ls=look.dashes)
        title = style.wrapped(captions.level("transition", transition), 34)
        panel.set_title(title, fontsize="medium", **style.PLAIN)
        panel.set_ylim(bottom=0)
        style.tidy(panel)
    for panel in axes.flat[len(observed) :]:
        panel.set_visible(False)
    y_label = captions.labels.get("cumulative_intensity", "Cumulative intensity")
    label_axes(axes, captions.labels.get("time", time_label), y_label)
    names = [captions.labels.get(name, name) for name in lines]
    if ax is None:
        style.legend(axes.flat[0].figure, [*lines.values()], names, "", loc="outside right center")
    else:
        style.legend(axes[0, -1], [*lines.values()], names, "", loc="best")
    return returned(axes)
