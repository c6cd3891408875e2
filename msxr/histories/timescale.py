"""Time columns as numbers."""

from typing import Any

import pandas as pd
from numpy.typing import NDArray

from .columns import numbers


class Timescale:
    def __init__(self, table: pd.DataFrame, origin: Any, time_unit: str) -> None:
        self._table = table
        self.unit = time_unit

    def read(self, header: Any) -> NDArray:
        return numbers(self._table[header])
