"""What every fitting function does with its options, and how it puts its model together."""

from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import NDArray

from ... import _limits
from ..._messages import check_choice, check_limit, listed, warn
from ...design.groups import Group
from ...design.matrices import Design
from ...design.model_data import ModelData
from ...design.strata import check_name
from ...engine.increments import Increments
from ...engine.jackknife import Jackknife
from ...histories.histories import Histories, recurring_states
from ..fitted_model import FittedModel, Kind, Landmark
from .dropped import dropped_attribute
from .lattice_step import choose_step, refuse_step_without_lattice
from .statistics import FitStatistics

Variance: TypeAlias = Literal["model", "robust"]


def call_text(name: str, *arguments: Any, **options: Any) -> str:
    """The model as it was asked for. Options that are None are left out."""
    named = [f"{option}={value!r}" for option, value in options.items() if value is not None]
    return f"{name}({', '.join([*map(repr, arguments), *named])})"


def unless(value: Any, default: Any) -> Any:
    """None for an option at its default, which keeps it out of ``call_text``."""
    return None if value == default else value


def choose_variance(
    variance: str | None, weights: str | None, cluster: str | None, histories: object = None
) -> str:
    """A regression's errors are robust by default with weights, clusters or recurrent events.

    One subject's recurrences are seldom independent given the covariates, as model-based errors
    would assume.
    """
    if variance is not None:
        check_choice("variance", variance, get_args(Variance))
        return variance
    recurs = isinstance(histories, Histories) and bool(recurring_states(histories))
    return "model" if weights is None and cluster is None and not recurs else "robust"


def shown_variance(
    variance: str, weights: str | None, cluster: str | None, histories: Histories
) -> str | None:
    """For ``call_text``: None only for model-based errors where those are the default."""
    is_default = variance == choose_variance(None, weights, cluster, histories)
    return None if is_default and variance == "model" else variance


def errors_text(variance: str, weights: str | None, cluster: str | None) -> str:
    """How the errors were found, for the result's attributes."""
    for option, name in (("weights=", weights), ("cluster=", cluster)):
        if name is not None:
            check_name(option, name)
    if variance == "robust":
        return f"robust (infinitesimal jackknife), by {cluster or 'subject'}"
    if cluster is not None:
        raise ValueError(f"cluster= needs robust errors. Leave out variance={variance!r}.")
    name = {"greenwood": "Greenwood", "aalen": "Aalen", "model": "model-based"}[variance]
    return name if weights is None else f"{name}, with {weights} as numbers of identical subjects"


def group_numbers(groups: tuple[Group, ...]) -> NDArray:
    """Each transition's group."""
    numbers = {k: number for number, group in enumerate(groups) for k in group.members}
    return np.array([numbers[k] for k in range(len(numbers))])


def check_coefficients(count: int) -> None:
    remedy = "Give fewer transitions these terms."
    check_limit("Bytes of the coefficients' covariance", 8.0 * count**2, _limits.WORK_BYTES, remedy)


def warn_of_empty(names: list[str]) -> None:
    if names:
        warn(
            f"No events were seen for {listed(names)}, so the intensity is zero there and the "
            "coefficients are NaN. To do without them, give each transition its own formula."
        )


def make_model(
    data: ModelData,
    increments: Increments,
    design: Design,
    statistics: FitStatistics,
    *,
    kind: Kind = "multi_state",
    step: float | None = None,
    jackknife: Jackknife | None = None,
    landmark: Landmark | None = None,
    **attributes: str,
) -> FittedModel:
    """``attributes`` go to every result. They have at least ``model`` and ``errors``."""
    histories = data.histories
    attributes |= dropped_attribute(histories.transitions, statistics.dropped)
    refuse_step_without_lattice(step, data.clock)
    if data.clock == "reset":
        step = choose_step(increments.event_times, step)
    return FittedModel(
        kind=kind,
        states=histories.states,
        transitions=histories.transitions,
        increments=increments,
        design=design,
        statistics=statistics,
        follow_up=data.follow_up(),
        attributes=attributes | {"time_unit": histories.time_unit, "clock": data.clock},
        data=data,
        step=step,
        jackknife=jackknife,
        landmark=landmark,
    )
