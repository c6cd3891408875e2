"""Tables that describe any fitted multi-state model."""

import numpy as np
import pandas as pd

from ..._messages import arrow
from ..fitted_model import FittedModel


def event_table(fitted: FittedModel) -> pd.DataFrame:
    """For each stratum and transition, the number of events and the last time at risk."""
    labels, events = fitted.design.strata.labels(), fitted.statistics.events
    strata, transitions = events.shape
    last = fitted.follow_up[:, fitted.increments.transitions[:transitions, 0]].ravel()
    index = [values.repeat(transitions) for values in labels.values()]
    index.append(np.array([arrow(transition) for transition in fitted.transitions] * strata))
    table = pd.DataFrame(
        {"events": events.ravel(), "follow_up": np.where(last > -np.inf, last, np.nan)},
        index=index if labels else index[0],
    ).rename_axis([*labels, "transition"])
    return with_dropped(fitted, table)


def dropped_table(fitted: FittedModel) -> pd.DataFrame:
    """By transition, the ``rows`` left out for a missing value, and the ``events`` among them."""
    index = pd.Index(map(arrow, fitted.transitions), name="transition")
    counts = fitted.statistics.dropped
    return pd.DataFrame(counts if len(counts) else 0, index=index, columns=["rows", "events"])


def with_dropped(fitted: FittedModel, table: pd.DataFrame) -> pd.DataFrame:
    """With missing="drop", a summary also has the rows ``dropped`` under each of its headings."""
    statistics = fitted.statistics
    if statistics.options.missing != "drop":
        return table
    members = {arrow(transition): {k} for k, transition in enumerate(fitted.transitions)}
    members |= {
        group.name: set(group.members) for group in statistics.groups if group.name not in members
    }
    # A common coefficient has a heading of its own, which covers every group that it acts on.
    labels, _ = statistics.coefficients.estimated()
    for block, baseline in zip(
        fitted.design.constant, fitted.increments.baselines[0], strict=False
    ):
        for number in baseline.columns[baseline.columns < len(labels)]:
            members.setdefault(labels[number][0], set()).update(block.members)
    headings = table.index.get_level_values("transition")
    counts = [statistics.dropped[list(members.get(name, ())), 0].sum() for name in headings]
    return table.assign(dropped=np.array(counts, dtype=int))
