"""A fitted multi-state model as plain data: what estimators make and everything else reads."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Literal, NamedTuple

from numpy.typing import NDArray

from .._labels import Transition
from ..design.matrices import Design
from ..design.model_data import ModelData
from ..engine.increments import Increments
from ..engine.jackknife import Jackknife
from ..engine.query import Query
from ..engine.solver import Solver
from ..histories.panel.panel import Panel
from .common.path_terms import check_path_terms
from .common.statistics import FitStatistics

# The kind decides which class holds a model. "multi_state" has no methods of its own.
Kind = Literal[
    "multi_state", "aalen_johansen", "cox", "additive", "parametric", "panel", "rates", "fine_gray"
]


class Landmark(NamedTuple):
    """The fit used only those who were in one of these states at this time."""

    time: float
    states: tuple[str, ...]

    def __str__(self) -> str:
        return f"{' or '.join(self.states)} at {self.time:g}"


@dataclass(frozen=True)
class FittedModel:
    """Everything that predictions, tests and files need to know of a fit."""

    kind: Kind
    # The increments may have further states and transitions, which results do not show. One that
    # repeats a pair of states is that transition in a later period of time.
    states: tuple[str, ...]
    transitions: tuple[Transition, ...]
    increments: Increments
    design: Design
    statistics: FitStatistics
    follow_up: NDArray  # (strata, states) the last time at risk, on the model's clock, or -inf
    attributes: dict[str, str]  # of every result: model, time_unit, errors, and any cautions
    data: ModelData | None  # None if the model was saved without its subjects' rows
    step: float | None = None  # of the lattice on the reset clock; None on the forward clock
    jackknife: Jackknife | None = None  # for robust errors
    landmark: Landmark | None = None
    panel: Panel | None = None  # the visits that the kind "panel" has in place of `data`

    def data_for(self, purpose: str) -> ModelData:
        """The subjects' rows, or an error that says what needed them."""
        if self.kind == "panel":
            raise ValueError(
                f"{purpose} needs the exact time of every transition, and this fit has states only "
                "at visits. Its prevalence() gives the share of subjects last seen in each state."
            )
        if self.kind == "rates":
            raise ValueError(
                f"{purpose} needs the subjects' rows, and a model from given rates has none. Fit "
                "a model to histories, and give it the rates through with_rates()."
            )
        if self.data is None:
            raise ValueError(
                f"{purpose} needs the subjects' rows, and this fit was saved without them. Fit "
                "again, or save with histories=True."
            )
        return self.data

    @cached_property
    def _recent(self) -> dict[tuple, Solver]:
        return {}

    def solver(self, query: Query) -> Solver:
        """The last one is kept, so that a loop over profiles lays out its steps only once."""
        key = tuple(
            (x.shape, x.tobytes()) if hasattr(x, "shape") else x for x in vars(query).values()
        )
        if (solver := self._recent.get(key)) is None:
            check_path_terms(self.design, self.increments, self.states, query)
            self._recent.clear()
            solver = self._recent[key] = Solver(self.increments, query, self.jackknife)
        return solver


def fields_of(instance: object, base: type) -> dict[str, Any]:
    """An instance's values of a dataclass's fields, from which to make one of a subclass."""
    return {each.name: getattr(instance, each.name) for each in fields(base)}
