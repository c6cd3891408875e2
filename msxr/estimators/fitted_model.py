"""A fitted multi-state model, as the labelled layer sees it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from numpy.typing import NDArray

from .._labels import Transition
from .._messages import Where
from ..engine.increments import Covariates, Increments
from ..engine.loadings import Jackknife
from ..engine.query import Query
from ..engine.solver import Solver


class Encoder(Protocol):
    """Turns profiles into the engine's covariates; ``models.design.Design`` is the one."""

    @property
    def variables(self) -> tuple[str, ...]: ...

    def check(self, columns: Mapping[str, NDArray], where: Where) -> None: ...

    def strata_among(self, columns: Mapping[str, NDArray]) -> NDArray: ...

    def covariates(self, columns: Mapping[str, NDArray], size: int) -> Covariates: ...


@dataclass(frozen=True)
class FittedModel:
    # The increments may have further states and transitions, which results do not show.
    states: tuple[str, ...]
    transitions: tuple[Transition, ...]
    increments: Increments
    design: Encoder
    follow_up: NDArray  # (strata, states) the last time at risk, on the model's clock, or -inf
    attributes: dict[str, str]  # of every result: model, time_unit, errors, and any cautions
    step: float | None = None  # of the lattice on the reset clock; None on the forward clock
    jackknife: Jackknife | None = None  # for robust errors

    @cached_property
    def _recent(self) -> dict[tuple, Solver]:
        return {}

    def solver(self, query: Query) -> Solver:
        """The last one is kept, so that a loop over profiles lays out its steps only once."""
        key = tuple(
            (x.shape, x.tobytes()) if hasattr(x, "shape") else x for x in vars(query).values()
        )
        if (solver := self._recent.get(key)) is None:
            self._recent.clear()
            solver = self._recent[key] = Solver(self.increments, query, self.jackknife)
        return solver
