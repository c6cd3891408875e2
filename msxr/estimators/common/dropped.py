"""How a fit reports what ``missing="drop"`` left out."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd
from numpy.typing import NDArray

from ..._labels import Transition
from ..._messages import arrow


def dropped_attribute(
    transitions: Sequence[Transition], dropped: NDArray, *, what: str = "rows"
) -> dict[str, str]:
    """What a multi-state fit's results say, if anything was left out of any transition."""
    if not dropped.any():
        return {}
    counts = zip(transitions, dropped[:, 0], strict=True)
    by_transition = ", ".join(f"{count:,} of {arrow(pair)}" for pair, count in counts if count)
    return {"dropped": f"{what} with missing values, {by_transition}"}


class DroppedRows(NamedTuple):
    """The rows left out of a fit to one event or one waiting time."""

    rows: int = 0
    events: int = 0  # in those rows

    def __str__(self) -> str:
        return f"{self.rows:,} row(s) with {self.events:,} event(s), for missing values"

    def attributes(self) -> dict[str, str]:
        """What results and the heading say, if anything was left out."""
        return {"dropped": str(self)} if self.rows else {}

    def table(self) -> pd.DataFrame:
        return pd.DataFrame([self], index=["all"])

    def add_to(self, summary: pd.DataFrame) -> pd.DataFrame:
        return summary.assign(dropped=self.rows) if self.rows else summary
