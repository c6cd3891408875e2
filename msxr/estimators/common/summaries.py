"""Tables that describe any fitted multi-state model."""

import numpy as np
import pandas as pd

from ..._messages import arrow
from ..fitted_model import FittedModel


def event_table(fitted: FittedModel) -> pd.DataFrame:
    """For each stratum and transition, the number of events and the last time at risk."""
    labels, events = fitted.design.strata.labels(), fitted.statistics.events
    strata, transitions = events.shape
    last = fitted.follow_up[:, fitted.increments.transitions[:, 0]].ravel()
    index = [values.repeat(transitions) for values in labels.values()]
    index.append(np.array([arrow(transition) for transition in fitted.transitions] * strata))
    return pd.DataFrame(
        {"events": events.ravel(), "follow_up": np.where(last > -np.inf, last, np.nan)},
        index=index if labels else index[0],
    ).rename_axis([*labels, "transition"])
