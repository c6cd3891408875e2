"""Put given rates into a model: for some transitions of a fit, or for all those of a new one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, TypeAlias, get_args

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..._labels import Transition, find_transition, transition_ends
from ..._messages import Where, arrow, check_choice, listed
from ..._types import Clock
from ...design.covariates import Levels, conform
from ...design.matrices import Design
from ...design.strata import Strata
from ...engine.increments import Baseline, Covariates, Increments
from ...engine.jackknife import NoRows
from ...histories.graph import declare
from ...histories.timescale import check_time_unit
from ..common.lattice_step import checked_step
from ..common.statistics import FitStatistics
from ..fitted_model import FittedModel, fields_of
from .functions import FunctionRate, make_function
from .options import RateOptions, Rates
from .tables import CommonRate, RateTable, make_table

GivenRate: TypeAlias = RateTable | FunctionRate

_NO_ERRORS = "none are known for given rates"


@dataclass(frozen=True)
class DesignWithRates(Design):
    """A design that also hands the engine the covariates that given rates read."""

    rates: dict[int, GivenRate] = field(default_factory=dict)  # by transition

    @property
    def _passed(self) -> dict[str, Levels | None]:
        return {name: x for rate in self.rates.values() for name, x in rate.covariates.items()}

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*super().variables, *self._passed]))

    @property
    def levels(self) -> dict[str, Levels | None]:
        known = super().levels
        return known | {name: x for name, x in self._passed.items() if name not in known}

    def _check_for_rates(self, columns: Mapping[str, NDArray], where: Where) -> None:
        for table in (rate for rate in self.rates.values() if isinstance(rate, RateTable)):
            for name in columns.keys() & table.attained:
                conform(name, columns[name], None, where)
            for name in columns.keys() & table.fixed.keys():
                table.rows(name, columns[name])

    def check(self, columns: Mapping[str, NDArray], where: Where) -> None:
        super().check(columns, where)
        self._check_for_rates(columns, where)

    def covariates(self, columns: Mapping[str, NDArray], size: int) -> Covariates:
        passed = {name: np.asarray(columns[name]) for name in self._passed}
        self._check_for_rates(passed, self._in_profiles(columns))
        return replace(super().covariates(columns, size), columns=passed)

    def unsupported(self, columns: Mapping[str, NDArray], size: int) -> dict[int, NDArray]:
        leaning = super().unsupported(columns, size)
        return {k: profiles for k, profiles in leaning.items() if k not in self.rates}

    def variables_of(self, transition: int) -> set[str]:
        if transition in self.rates:
            return set(self.rates[transition].covariates)
        return super().variables_of(transition)


@dataclass(frozen=True, kw_only=True)
class ModelWithRates(FittedModel):
    """It keeps the model that it was made from, which is what a file holds beside the rates."""

    design: DesignWithRates
    original: FittedModel


def given_rates(fitted: FittedModel) -> dict[int, GivenRate]:
    """By transition number."""
    return fitted.design.rates if isinstance(fitted, ModelWithRates) else {}


def attained_covariates(fitted: FittedModel) -> list[str]:
    """Those that some table of rates advances with time, from their values at time 0."""
    tables = (rate for rate in given_rates(fitted).values() if isinstance(rate, RateTable))
    return list(dict.fromkeys(name for table in tables for name in table.attained))


def with_rates(fitted: FittedModel, rates: Rates, options: RateOptions) -> ModelWithRates:
    """The model with the user's rates for the transitions that they name."""
    _check_is_mapping(rates)
    pace, made = options.pace(fitted.attributes["time_unit"]), {}
    for name, rate in rates.items():
        k = find_transition(name, fitted.transitions)
        if k in made:
            raise ValueError(f"{name!r} has two rates. Name each transition once.")
        made[k] = _make_rate(fitted, k, rate, options, pace)
    tables = [rate for rate in made.values() if isinstance(rate, RateTable)]
    if unused := set(options.attained) - {name for table in tables for name in table.attained}:
        raise ValueError(
            f"attained= names {listed(sorted(unused))}, which no table has as a dimension. Rename "
            "the table's dimension after the covariate that gives its value at time 0."
        )
    if (options.covariates or options.breaks) and len(tables) == len(made):
        raise ValueError("covariates= and breaks= are for functions. A table has its own labels.")
    return put_rates(fitted, made)


def _check_is_mapping(rates: Rates) -> None:
    if not isinstance(rates, Mapping) or not rates:
        raise TypeError("Rates are a mapping from transitions, such as {('well', 'dead'): 0.01}.")


def _make_rate(
    fitted: FittedModel, transition: int, rate: Any, options: RateOptions, pace: float
) -> GivenRate:
    heading = arrow(fitted.transitions[transition])
    if isinstance(rate, Real) and not isinstance(rate, bool):
        rate = xr.DataArray(float(rate))
    if callable(rate):
        return make_function(heading, rate, options, pace, fitted.design.levels)
    if not isinstance(rate, xr.DataArray):
        raise TypeError(
            f"The rate of {heading!r} is a {type(rate).__name__}. Give a number, a function, or an "
            "xarray DataArray, such as table.set_index(['time', 'sex'])['rate'].to_xarray()."
        )
    table = make_table(heading, rate, options, pace)
    origin = fitted.transitions[transition][0]
    is_entered = any(destination == origin for _, destination in fitted.transitions)
    if table.attained and fitted.step is not None and is_entered:
        raise ValueError(
            f"On the reset clock the rate of {heading!r} knows only the time spent in {origin!r}, "
            f"and not the attained {listed(table.attained)}. Use clock='forward'."
        )
    return table


def put_rates(fitted: FittedModel, new: Mapping[int, GivenRate]) -> ModelWithRates:
    """The model with checked rates, by transition number, besides any that it was given before."""
    original = fitted.original if isinstance(fitted, ModelWithRates) else fitted
    rates = dict(sorted({**given_rates(fitted), **new}.items()))
    increments = original.increments.with_baselines({k: _baseline(x) for k, x in rates.items()})
    # Whatever was removed stays so, unless it has just been given a rate.
    removed = fitted.increments.group < 0
    removed[list(new)] = False
    increments = replace(increments, group=np.where(removed, -1, increments.group))

    jackknife = original.jackknife
    if jackknife is not None:
        exposures = tuple((*rows, *[NoRows()] * len(rates)) for rows in jackknife.exposures)
        jackknife = replace(jackknife, exposures=exposures)
    changes: dict[str, Any] = {
        "increments": increments,
        "design": DesignWithRates(**fields_of(original.design, Design), rates=rates),
        "attributes": _attributes(original, increments, rates),
        "jackknife": jackknife,
    }
    return ModelWithRates(**fields_of(original, FittedModel) | changes, original=original)


def _baseline(rate: GivenRate) -> Baseline:
    if isinstance(rate, RateTable) and not rate.covariates:
        return Baseline.of(CommonRate(rate, rate.breaks))
    return Baseline.of(rate)


def _attributes(
    original: FittedModel, increments: Increments, rates: Mapping[int, GivenRate]
) -> dict[str, str]:
    attributes = {name: text for name, text in original.attributes.items() if name != "without"}
    headings = [arrow(transition) for transition in original.transitions]
    if removed := [name for k, name in enumerate(headings) if increments.group[k] < 0]:
        attributes["without"] = listed(removed, most=len(removed))
    if original.kind != "rates":
        attributes["given"] = listed((headings[k] for k in rates), most=len(rates))
        attributes["errors"] += f"; {_NO_ERRORS}"
    return attributes


def from_rates(
    rates: Rates,
    options: RateOptions,
    *,
    states: Sequence[Any] | None,
    clock: str,
    step: float | None,
    time_unit: str,
) -> FittedModel:
    """The options are those of ``msxr.from_rates``."""
    _check_is_mapping(rates)
    check_choice("clock", clock, get_args(Clock))
    check_time_unit(time_unit)
    if (clock == "reset") != (step is not None):
        raise ValueError(
            "clock='reset' and step= go together. The step sets that clock's lattice; about a "
            "thousandth of the last time that you will ask for is usual."
        )
    pairs = [key.split(" -> ") if isinstance(key, str) else key for key in rates]
    names, transitions = declare(states, pairs, recurrent=True)
    assert names is not None and transitions is not None
    if len(transitions) < len(pairs):
        raise ValueError("A transition has two rates. Name each one once.")
    step = None if step is None else checked_step(step)
    blank = blank_model(tuple(names), tuple(transitions), step=step, time_unit=time_unit)
    return with_rates(blank, dict(zip(transitions, rates.values(), strict=True)), options)


def blank_model(
    states: tuple[str, ...],
    transitions: tuple[Transition, ...],
    *,
    step: float | None,
    time_unit: str,
) -> FittedModel:
    """A graph with no data and no intensities yet. Its follow-up never ends."""
    ends = transition_ends(states, transitions)
    none = np.zeros(len(ends), dtype=int)
    return FittedModel(
        kind="rates",
        states=states,
        transitions=transitions,
        increments=Increments(len(states), ends, none - 1, ((),), none, multiplicative=True),
        design=Design(Strata({}, np.zeros(1, dtype=int))),
        statistics=FitStatistics(0, none[None], (), first_entry=0.0),
        follow_up=np.full((1, len(states)), np.inf),
        attributes={
            "model": "from_rates()" if step is None else "from_rates(clock='reset')",
            "errors": _NO_ERRORS,
            "time_unit": time_unit,
            "clock": "forward" if step is None else "reset",
        },
        data=None,
        step=step,
    )
