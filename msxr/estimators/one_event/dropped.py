"""What ``missing="drop"`` left out of a fit to one event or one waiting time."""

from typing import NamedTuple

import pandas as pd


class DroppedRows(NamedTuple):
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
