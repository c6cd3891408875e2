"""A model from given rates."""

from collections.abc import Sequence

import pandas as pd

from .._messages import arrow
from .._types import Clock, State
from ..estimators.rates import model
from ..estimators.rates.options import RateCovariates, RateOptions, Rates
from .smooth import SmoothFit


class RatesFit(SmoothFit):
    """A model from ``msxr.from_rates``."""

    def summary(self) -> pd.DataFrame:
        """By transition, the ``source`` of its rate, and a table's ``least`` and ``greatest``.

        Examples
        --------
        >>> msxr.from_rates({("well", "dead"): 0.1}).summary()
                      source  least  greatest
        transition
        well -> dead  number    0.1       0.1
        """
        rows = [rate.describe() for rate in model.given_rates(self._fitted).values()]
        index = pd.Index(map(arrow, self.transitions), name="transition")
        return pd.DataFrame(rows, index=index, columns=["source", "least", "greatest"])

    def _heading(self) -> list[str]:
        attributes = self._fitted.attributes
        notes = [
            f"{name}: {attributes[name]}" for name in ("errors", "without") if name in attributes
        ]
        return [f"msxr.{attributes['model']}", *notes]


def from_rates(
    rates: Rates,
    *,
    attained: str | Sequence[str] = (),
    unit: str | None = None,
    open_ended: bool = False,
    covariates: RateCovariates = (),
    breaks: Sequence[float] | None = None,
    states: Sequence[State] | None = None,
    time_unit: str = "unspecified",
    clock: Clock = "forward",
    step: float | None = None,
) -> RatesFit:
    """A model whose intensities are given. They have no known error, so standard errors are NaN.

    Parameters
    ----------
    rates
        From each (from, to) pair to its rate per unit of time, which is one of these:

        - a number;
        - a DataArray that is constant from each ``time`` label on, and whose other dimensions
          are covariates;
        - a function of n times and a DataFrame of n profiles that gives the n rates. It must be
          safe to call from several threads, and a model with one cannot be saved.
    attained
        The dimensions of tables that advance with time, such as "age" or ["age", "year"]. A
        profile gives their values at time 0. Each rate holds from its label until the next.
        If the model's time is age itself, call that dimension ``time`` instead.
    unit : {"days", "weeks", "months", "years"}, optional
        The unit of time of the rates, their labels and the attained covariates, if it is not the
        model's. So a life table in years can serve a model in days.
    open_ended
        Whether the last rate along an attained dimension goes on for ever. By default the table
        ends one step after its last label, and a question that needs more is refused.
    covariates
        The columns that functions get, as names or as a mapping from names to levels. By default
        they get the covariates of the fit, and any that they ask for by name.
    breaks
        The times at which functions are known to jump. Giving them makes prediction faster.
    states
        In order. By default, those that ``rates`` names.
    time_unit
        That of the model and of its results.
    clock, step
        On the "reset" clock, time counts from entry into each state. That clock needs the ``step``
        of its lattice, such as a thousandth of the last time of interest.

    Returns
    -------
    RatesFit

    Examples
    --------
    >>> deaths = xr.DataArray([0.01, 0.03], coords={"age": [60, 70]})
    >>> model = msxr.from_rates({("alive", "dead"): deaths}, attained="age")
    >>> result = model.predict({"age": 65}, times=10, from_state="alive", to_state="alive")
    >>> round(result.probability.item(), 4), round(float(np.exp(-5 * 0.01 - 5 * 0.03)), 4)
    (0.8187, 0.8187)
    """
    options = RateOptions.of(attained, unit, open_ended, covariates, breaks)
    fitted = model.from_rates(
        rates, options, states=states, clock=clock, step=step, time_unit=time_unit
    )
    return RatesFit(fitted)
