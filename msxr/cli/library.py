"""What the command's names stand for in the library.

Options are read from the library's signatures, so a new option needs nothing here, and a new
layout, step, model or quantity needs one line.
"""

from collections.abc import Callable, Mapping
from inspect import Parameter, signature
from typing import Any

import msxr

Function = Callable[..., Any]

LAYOUTS = {
    "long": "Histories.from_long",
    "wide": "Histories.from_wide",
    "msdata": "Histories.from_msdata",
    "survival": "Histories.from_survival",
    "timeline": "Histories.from_timeline",
    "events": "Histories.from_events",
    "panel": "Panel.from_long",
}
# The methods of Histories that reshape them, and the words that each one's flag takes.
STEPS = {
    "merge": "FILE [NAME=VALUE ...]",
    "split": "VALUES [NAME=VALUE ...]",
    "shift": "COLUMN [NAME=VALUE ...]",
    "assign": "NAME=EXPRESSION ...",
    "query": "CONDITION",
}
# Each model's function, and the class of its fits.
MODELS = {
    "aalen_johansen": "AalenJohansenFit",
    "cox": "CoxFit",
    "aalen": "AdditiveFit",
    "lin_ying": "AdditiveFit",
    "mckeague_sasieni": "AdditiveFit",
    "parametric": "ParametricFit",
    "fine_gray": "FineGrayFit",
    "kaplan_meier": "KaplanMeier",
    "nelson_aalen": "NelsonAalen",
    "waiting_time": "WaitingTime",
}
# The options that a model still takes under an older name, which help leaves out.
OLDER_NAMES = {"waiting_time": ("state",)}
# These models take a table in the survival layout, as well as histories.
ONE_EVENT = ("kaplan_meier", "nelson_aalen")
# Each quantity is named as the result's variable. A fit's default is the first that it has.
QUANTITIES = (
    "probability",
    "survival",
    "cumulative_hazard",
    "time_in_state",
    "expected_transitions",
    "cumulative_intensity",
    "kernel",
    "restricted_mean",
    "hazard",
    "cumulative_coefficient",
    "mean_sojourn",
)


def public(name: str) -> Any:
    """A public name, such as "Histories.from_long". Its module is imported only now."""
    value: Any = msxr
    for part in name.split("."):
        value = getattr(value, part)
    return value


def parameters(function: Function, *, skip: int = 0) -> dict[str, Parameter]:
    """The named parameters, but for the first few, which the command supplies itself."""
    named = [
        parameter
        for parameter in signature(function).parameters.values()
        if parameter.name != "self" and parameter.kind is not Parameter.VAR_KEYWORD
    ]
    return {parameter.name: parameter for parameter in named[skip:]}


def file_parameters() -> dict[str, Parameter]:
    return parameters(msxr.read_table, skip=1)


def layout_parameters(layout: str) -> dict[str, Parameter]:
    return parameters(public(LAYOUTS[layout]), skip=1)


def step_parameters(step: str) -> dict[str, Parameter]:
    """A step's options, with those of reading its file if it has one."""
    options = parameters(public(f"Histories.{step}"), skip=1)
    return options | file_parameters() if STEPS[step].startswith("FILE") else options


def model_parameters(model: str) -> dict[str, Parameter]:
    """A model's options, without those that say how to read a table."""
    reading = layout_parameters("survival") if model in ONE_EVENT else {}
    options = parameters(public(model), skip=1)
    return {name: parameter for name, parameter in options.items() if name not in reading}


def rate_parameters() -> dict[str, Parameter]:
    """The options of ``with_rates``, without those for functions, which a shell cannot give."""
    options = parameters(public("Fit.with_rates"), skip=1)
    return {name: options[name] for name in options if name not in ("covariates", "breaks")}


def methods(fit: object) -> dict[str, Function]:
    """By quantity, the methods of a fit or of its class."""
    names = {"cumulative_coefficient": "cumulative_coefficients"}
    if hasattr(fit, "predict"):
        names["probability" if hasattr(fit, "transitions") else "survival"] = "predict"
    return {
        quantity: getattr(fit, names.get(quantity, quantity))
        for quantity in QUANTITIES
        if hasattr(fit, names.get(quantity, quantity))
    }


def quantity_parameters() -> Mapping[str, dict[str, Parameter]]:
    """Each quantity's options, in any model that has it."""
    options: dict[str, dict[str, Parameter]] = {quantity: {} for quantity in QUANTITIES}
    for fit_class in (*MODELS.values(), "PanelFit"):
        for quantity, method in methods(public(fit_class)).items():
            options[quantity] |= parameters(method)
    return options


def keeping_as_written(reading: Mapping[str, Any], column: str) -> dict[str, Any]:
    """The options of ``read_table``, with one more column in ``text``."""
    text = reading.get("text", [])
    return {**reading, "text": [text, column] if isinstance(text, str) else [*text, column]}
