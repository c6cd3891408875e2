"""What a Cox fit offers beyond predictions."""

import numpy as np
import pandas as pd

from .fit import Fit


class CoxFit(Fit):
    """A fit from ``msxr.cox``."""

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """By transition and term: ``coefficient``, ``hazard_ratio``, the coefficient's ``se``,
        the hazard ratio's ``lower`` and ``upper`` limits, ``z`` and the two-sided ``p``."""
        table = self._record.coefficients.with_limits(level)
        with np.errstate(over="ignore"):
            table.insert(1, "hazard_ratio", np.exp(table["coefficient"]))
            table[["lower", "upper"]] = np.exp(table[["lower", "upper"]])
        return table
