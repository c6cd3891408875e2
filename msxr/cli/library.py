"""What the command's names stand for in the library, which is imported only as it is needed."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

LAYOUTS = ("long", "wide", "msdata", "survival", "timeline")
ONE_EVENT = ("kaplan_meier", "nelson_aalen")
MODELS = (
    "aalen_johansen",
    "cox",
    "aalen",
    "lin_ying",
    "mckeague_sasieni",
    *ONE_EVENT,
    "waiting_time",
)
# Named as the result's variable, which is the method's name too unless it is given here.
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
)
_METHODS = {"cumulative_coefficient": "cumulative_coefficients"}


def function(name: str) -> Callable[..., Any]:
    return getattr(import_module("..", __package__), name)


def reader(layout: str) -> Callable[..., Any]:
    return getattr(function("Histories"), f"from_{layout}")


def methods(fit: Any) -> dict[str, Callable[..., Any]]:
    """By quantity, what a fit or its class offers. The first is its default."""
    predicted = "probability" if hasattr(fit, "time_in_state") else "survival"
    names = _METHODS | ({predicted: "predict"} if hasattr(fit, "predict") else {})
    found = {quantity: getattr(fit, names.get(quantity, quantity), None) for quantity in QUANTITIES}
    return {quantity: method for quantity, method in found.items() if method}


def all_methods() -> dict[str, Callable[..., Any]]:
    kinds = map(function, ("Fit", "AdditiveFit", "KaplanMeier", "NelsonAalen", "WaitingTime"))
    found = {name: method for cls in kinds for name, method in methods(cls).items()}
    return {name: found[name] for name in QUANTITIES}
