"""Groups of subjects with baselines of their own: ``by=`` and ``strata=``."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import _limits
from .._messages import Where, check_limit, listed
from .covariates import Levels, conform, learn_levels


def check_name(option: str, name: Any) -> None:
    if not isinstance(name, str):
        raise TypeError(
            f"{option} takes the name of a column, not a {type(name).__name__}. Put the values in "
            "the table from which the histories are read."
        )


def covariate(table: pd.DataFrame, name: str) -> pd.Series:
    """A column of the histories' covariates."""
    if name not in table.columns:
        raise ValueError(
            f"The histories have no covariate {name!r}. They have {listed(table.columns, most=30)}."
        )
    return table[name]


@dataclass(frozen=True)
class Strata:
    """The combinations of some covariates' levels that occur. Without covariates there is one."""

    levels: dict[str, Levels]
    codes: NDArray  # (strata,) sorted; each one's flat place in the grid of all combinations

    @classmethod
    def learn(
        cls, table: pd.DataFrame, names: str | Sequence[str] | None, where: Where
    ) -> tuple["Strata", NDArray]:
        """The strata, and each row's."""
        given: Any = [] if names is None else names
        names = list(given) if isinstance(given, list | tuple | pd.Index) else [given]
        for name in names:
            check_name("by= or strata=", name)
        levels = {n: learn_levels(n, covariate(table, n), categorical=True) or () for n in names}
        if not levels:
            return cls(levels, np.zeros(1, dtype=int)), np.zeros(len(table), dtype=int)
        combinations = prod(map(len, levels.values()))
        check_limit("Combinations of levels", combinations, 2**62, "Use fewer columns.")
        codes, stratum = np.unique(_flat(levels, table, where), return_inverse=True)
        check_limit("Strata", len(codes), _limits.FACTOR_LEVELS, "Merge levels.")
        return cls(levels, codes), stratum

    def __len__(self) -> int:
        return len(self.codes)

    def labels(self) -> dict[str, NDArray]:
        """Each covariate's level in each stratum."""
        if not self.levels:
            return {}
        places = np.unravel_index(self.codes, [len(levels) for levels in self.levels.values()])
        return {
            name: np.array(levels, dtype=object)[place]
            for (name, levels), place in zip(self.levels.items(), places, strict=True)
        }

    def index(self, columns: Mapping[str, Any], size: int, where: Where) -> NDArray:
        """Each profile's stratum; -1 for a combination of known levels that never occurred."""
        if not self.levels:
            return np.zeros(size, dtype=int)
        codes = _flat(self.levels, columns, where)
        place = np.searchsorted(self.codes, codes).clip(max=len(self) - 1)
        return np.where(self.codes[place] == codes, place, -1)


def _flat(levels: Mapping[str, Levels], columns: Any, where: Where) -> NDArray:
    codes = [conform(name, columns[name], own, where).codes for name, own in levels.items()]
    return np.asarray(np.ravel_multi_index(codes, [len(own) for own in levels.values()]))
