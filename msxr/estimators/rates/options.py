"""The arguments that ``from_rates`` and ``with_rates`` share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..._messages import check_choice, listed
from ..._times import numbers
from ..._types import Number
from ...design.covariates import Levels
from ...histories.timescale import known_seconds_in, seconds_in

# It takes n times and a table of n profiles, and gives the n rates.
RateFunction: TypeAlias = Callable[[np.ndarray, pd.DataFrame], ArrayLike]
Rate: TypeAlias = Number | xr.DataArray | RateFunction
# From each transition, a (from, to) pair or its label "from -> to", to its rate.
Rates: TypeAlias = Mapping[Any, Rate]
# Names, or a mapping from each name to its levels, with None for a number.
RateCovariates: TypeAlias = str | Sequence[str] | Mapping[str, Sequence[Any] | None]

_UNITS = ("days", "weeks", "months", "years")


@dataclass(frozen=True)
class RateOptions:
    attained: tuple[str, ...]
    unit: str | None
    open_ended: bool
    covariates: dict[str, Levels | None]
    breaks: tuple[float, ...]

    @classmethod
    def of(
        cls,
        attained: str | Sequence[str],
        unit: str | None,
        open_ended: bool,
        covariates: RateCovariates,
        breaks: Sequence[float] | None,
    ) -> "RateOptions":
        if unit is not None and not (isinstance(unit, str) and seconds_in(unit)):
            check_choice("unit", unit, _UNITS)
        if not isinstance(covariates, Mapping):
            covariates = dict.fromkeys(_names(covariates))
        has_breaks = breaks is not None and np.size(breaks) > 0
        return cls(
            _names(attained),
            unit,
            bool(open_ended),
            {name: None if x is None else tuple(x) for name, x in covariates.items()},
            tuple(np.sort(numbers("breaks", breaks)).tolist()) if has_breaks else (),
        )

    def pace(self, time_unit: str) -> float:
        """How much of the rates' unit of time passes in one of the model's."""
        seconds = seconds_in(time_unit)
        if self.unit is None:
            if self.attained and seconds not in (None, seconds_in("years")):
                raise ValueError(
                    f"The model's time is in {time_unit}. Say what {listed(self.attained)} and the "
                    f"rates are in, with unit='years' or unit={time_unit!r}."
                )
            return 1.0
        if seconds is None:
            raise ValueError(
                f"Rates in {self.unit} cannot be converted to the model's time unit, which is "
                f"{time_unit}. Give the histories or from_rates a time_unit= among "
                f"{listed(_UNITS)}, or leave out unit= if the two are the same."
            )
        return seconds / known_seconds_in(self.unit)


def _names(given: str | Sequence[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)
