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


def stratifier_names(given: Any) -> list[str]:
    """The option ``by=`` or ``strata=`` as a list of names."""
    if given is None:
        return []
    names = list(given) if isinstance(given, list | tuple | pd.Index) else [given]
    for name in names:
        check_name("by= or strata=", name)
    return names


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
        cls,
        table: pd.DataFrame,
        names: str | Sequence[str] | None,
        where: Where,
        *,
        many: bool = False,
        remedy: str = "Fill the values in, or leave those out.",
    ) -> tuple["Strata", NDArray]:
        """The strata, and each row's.

        ``many`` lifts the limit on their number, and ``remedy`` is the advice for missing values.
        """
        most = np.inf if many else _limits.FACTOR_LEVELS
        levels = {
            name: learn_levels(name, covariate(table, name), categorical=True, most=most) or ()
            for name in stratifier_names(names)
        }
        if not levels:
            return cls(levels, np.zeros(1, dtype=int)), np.zeros(len(table), dtype=int)
        combinations = prod(map(len, levels.values()))
        check_limit("Combinations of levels", combinations, 2**62, "Use fewer columns.")
        places = [conform(n, table[n], levels[n], where, remedy=remedy).codes for n in levels]
        codes, stratum = np.unique(_combined(levels, places), return_inverse=True)
        check_limit("Strata", len(codes), most, "Merge levels.")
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
        places = [conform(n, columns[n], self.levels[n], where).codes for n in self.levels]
        codes = _combined(self.levels, places)
        place = np.searchsorted(self.codes, codes).clip(max=len(self) - 1)
        return np.where(self.codes[place] == codes, place, -1)


def _combined(levels: Mapping[str, Levels], places: Sequence[NDArray]) -> NDArray:
    """Each row's place in the grid of all combinations, from its place among each one's levels."""
    return np.asarray(np.ravel_multi_index(tuple(places), [len(x) for x in levels.values()]))
