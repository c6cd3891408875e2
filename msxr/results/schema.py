"""Every result variable and coordinate, declared once."""

import json
from dataclasses import dataclass, replace
from math import inf

import xarray as xr

from .._version import __version__


@dataclass(frozen=True)
class Variable:
    long_name: str
    units: str = "1"  # "time" and "1/time" take the unit of the histories; "" means none is known
    bounds: tuple[float, float] = (-inf, inf)
    transform: str = "linear"  # the default scale of its intervals


VARIABLES = {
    "probability": Variable("transition probability", "1", (0, 1), "log-minus-log"),
    "kernel": Variable("semi-Markov kernel", "1", (0, 1), "log-minus-log"),
    "survival": Variable("survival probability", "1", (0, 1), "log-minus-log"),
    # Unbounded: the diagonal is minus the row's sum, and additive models can decrease.
    "cumulative_intensity": Variable("cumulative transition intensity"),
    "cumulative_hazard": Variable("cumulative hazard", "1", (0, inf), "log"),
    "hazard": Variable("hazard rate", "1/time", (0, inf), "log"),
    "cumulative_coefficient": Variable("cumulative regression function", ""),
    "expected_transitions": Variable("expected number of transitions", "1", (0, inf), "log"),
    "time_in_state": Variable("restricted expected time in state", "time", (0, inf), "log"),
    "restricted_mean": Variable("restricted mean survival time", "time", (0, inf)),
    "quantile_time": Variable("quantile of the survival time", "time"),
    "interquartile_range": Variable("interquartile range of the survival time", "time", (0, inf)),
    "correlation": Variable("correlation", "1", (-1, 1)),
    "statistic": Variable("test statistic"),
    "df": Variable("degrees of freedom"),
    "p_value": Variable("p-value", "1", (0, 1)),
    "least_weight": Variable("smallest censoring weight at risk"),
    "greatest_weight": Variable("largest censoring weight at risk"),
    "effective_at_risk": Variable("effective number at risk under the weights"),
    "estimable": Variable("the design has full rank", ""),
    "difference": Variable("difference", ""),
    "ratio": Variable("ratio", "1", (0, inf), "log"),
    "at_risk": Variable("number at risk"),
    "observed": Variable("cumulative number of events observed"),
    "expected": Variable("cumulative number of events expected"),
    "excess": Variable("events observed minus events expected"),
    "mean_sojourn": Variable("mean length of one stay", "time", (0, inf), "log"),
    "observed_prevalence": Variable("observed prevalence", "1", (0, 1)),
    "expected_prevalence": Variable("expected prevalence", "1", (0, 1)),
    "under_observation": Variable("number under observation"),
    "pseudo_observation": Variable("pseudo-observation", ""),
    "brier": Variable("Brier score", "1", (0, 1)),
    "null_brier": Variable("Brier score of the null model", "1", (0, 1)),
    "scaled_brier": Variable("scaled Brier score", "1", (-inf, 1)),
    "auc": Variable("area under the ROC curve", "1", (0, 1)),
    "observed_probability": Variable("observed probability", "1", (0, 1), "logit"),
    "predicted_probability": Variable("predicted probability", "1", (0, 1)),
    "subjects": Variable("number of subjects"),
    "improper": Variable("estimate outside its possible range", ""),
    "not_estimable": Variable("estimate rests on an intensity that was not estimated", ""),
    "beyond_sojourns": Variable("probability of outlasting the longest observed sojourn"),
}

# The variables that are True or False.
MARKS = ("improper", "not_estimable")

# X_se belongs to X, and so on.
SUFFIXES = {
    "_se": "standard error of",
    "_cov": "covariance of",
    "_between": "covariance between imputations of",
    "_df": "degrees of freedom of",
    "_band_lower": "lower simultaneous band of",
    "_band_upper": "upper simultaneous band of",
    "_lower": "lower confidence limit of",
    "_upper": "upper confidence limit of",
}

COORDINATES = {
    "time": Variable("time", "time"),
    "start": Variable("time at which the starting state is known", "time"),
    "elapsed": Variable("time already spent in the starting state", "time"),
    # The value at `time` holds on [time, next_change). They are equal where it moves continuously.
    "next_change": Variable("time at which the estimate next changes", "time"),
    "first_entry": Variable("start of follow-up", "time"),
    "last_follow_up": Variable("end of follow-up", "time"),
    "extrapolated": Variable("time is past the last follow-up", ""),
    "at_start": Variable("probability at the start"),
    "from_state": Variable("starting state", ""),
    "to_state": Variable("state", ""),
    "from_state_2": Variable("second starting state", ""),
    "to_state_2": Variable("second state", ""),
    "transition": Variable("transition", ""),
    "transition_2": Variable("second transition", ""),
    "origin": Variable("state left", ""),
    "destination": Variable("state entered", ""),
    "bandwidth": Variable("half-width of the smoothing window", "time"),
    "critical_value": Variable("critical value of the simultaneous band"),
    "risk_group": Variable("group of predicted probability", ""),
    "term": Variable("model term", ""),
    "id": Variable("subject", ""),
    "profile": Variable("covariate profile", ""),
}


# This attribute of X_se lists the axes along which it varies, so that a sum over one is noticed.
AXES = "axes"
_NOT_AXES = (
    "next_change",
    "first_entry",
    "last_follow_up",
    "extrapolated",
    "at_start",
    "critical_value",
    "bandwidth",
    "origin",
    "destination",
    "from_state_2",
    "to_state_2",
    "transition_2",
)


def declared(name: str) -> tuple[Variable, str] | None:
    """The declaration behind a variable's name, and the name's suffix."""
    for suffix in ("", *SUFFIXES):
        if name.endswith(suffix) and (stem := name.removesuffix(suffix)) in VARIABLES:
            return VARIABLES[stem], suffix
    return None


def _attributes(variable: Variable, suffix: str, time_unit: str) -> dict[str, str]:
    name = f"{SUFFIXES[suffix]} {variable.long_name}" if suffix else variable.long_name
    units = "1" if suffix == "_df" else variable.units
    if "time" in units:
        # Not under "units": xarray would open "days" as timedeltas.
        return {"long_name": name, "time_unit": units.replace("time", time_unit)}
    return {"long_name": name, "units": units} if units else {"long_name": name}


def _meaning_in(result: xr.Dataset, variable: Variable) -> Variable:
    """A declaration, with the name or the unit that the result's attributes give it."""
    if variable is VARIABLES["probability"] and "incidence" in result.attrs:  # as from Fine-Gray
        return replace(variable, long_name="cumulative incidence")
    quantity = VARIABLES.get(result.attrs.get("quantity", ""))
    takes_its_unit = variable in (VARIABLES["difference"], VARIABLES["pseudo_observation"])
    if takes_its_unit and quantity is not None and "time" in quantity.units:
        return replace(variable, units=quantity.units)
    return variable


def describe(result: xr.Dataset, **attributes: str | float) -> xr.Dataset:
    """Give a result its long names, units and provenance, in place.

    A new result needs ``model`` and ``time_unit`` among the attributes.
    """
    result.attrs.update(attributes, msxr_version=__version__)
    time_unit = result.attrs.get("time_unit", "unspecified")
    for name, variable in result.variables.items():
        declaration = (COORDINATES[name], "") if name in COORDINATES else declared(str(name))
        if declaration is None:
            continue
        meaning, suffix = _meaning_in(result, declaration[0]), declaration[1]
        variable.attrs = _attributes(meaning, suffix, time_unit) | variable.attrs
        if suffix == "_se" and AXES not in variable.attrs:
            record_axes(result, variable)
    return result


def record_axes(result: xr.Dataset, errors: xr.Variable) -> None:
    """Mark errors as msxr's own, in place. The module ``tampering`` reads these marks."""
    # Scalar coordinates count too, so that a slice is identical to the answer asked for directly.
    axes = [
        str(name)
        for name, labels in result.coords.variables.items()
        if name not in _NOT_AXES and (name in errors.dims or not labels.ndim)
    ]
    axes += [str(dim) for dim in errors.dims if dim not in result.coords]
    errors.attrs[AXES] = json.dumps(sorted(axes), ensure_ascii=False)
    for variable in (errors, *result.coords.variables.values()):
        variable.encoding = variable.encoding | {"msxr": True}
