"""What a fit reports about itself, apart from predictions."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._messages import check_level
from ...design.groups import Group
from ...design.model_data import ModelData
from ...results.intervals import normal_critical

Label = tuple[str, str]  # (transition or group, term)


@dataclass(frozen=True)
class EstimateTable:
    """Labelled estimates with standard errors. NaN where a transition had no events."""

    labels: tuple[Label, ...] = ()
    value: NDArray = field(default_factory=lambda: np.zeros(0))
    se: NDArray = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(
        cls, labels: Sequence[Label], estimated: NDArray, value: NDArray, covariance: NDArray
    ) -> "EstimateTable":
        """``value`` and ``covariance`` cover the labels that ``estimated`` marks."""
        table = cls(tuple(labels), *np.full((2, len(labels)), np.nan))
        table.value[estimated], table.se[estimated] = value, np.sqrt(np.diag(covariance))
        return table

    @property
    def index(self) -> pd.MultiIndex:
        return label_index(self.labels)

    def z_tests(self, name: str) -> pd.DataFrame:
        columns = {name: self.value, "se": self.se, **z_test(self.value, self.se)}
        return pd.DataFrame(columns, index=self.index)

    def with_limits(self, level: float) -> pd.DataFrame:
        check_level(level)
        table, half = self.z_tests("coefficient"), normal_critical(level) * self.se
        table.insert(2, "lower", self.value - half)
        table.insert(3, "upper", self.value + half)
        return table


def z_test(value: NDArray, se: NDArray) -> dict[str, NDArray]:
    """The columns ``z`` and two-sided ``p`` of a table."""
    from scipy.special import ndtr

    with np.errstate(divide="ignore", invalid="ignore"):
        z = value / se
    return {"z": z, "p": 2 * ndtr(-np.abs(z))}


def label_index(labels: tuple[Label, ...]) -> pd.MultiIndex:
    """Its levels keep the labels' order, so that ``.loc[transition, term]`` finds it sorted."""
    found = [pd.factorize(np.array([label[i] for label in labels], dtype=object)) for i in (0, 1)]
    codes, levels = zip(*found, strict=True)
    return pd.MultiIndex(levels=levels, codes=codes, names=["transition", "term"])


@dataclass(frozen=True)
class FitOptions:
    """The arguments that diagnostics need in order to repeat a fit's sums. None does not apply."""

    variance: str | None = None
    ties: str | None = None
    weights: str | None = None  # the name of a covariate
    cluster: str | None = None  # likewise
    min_at_risk: int | None = None


@dataclass(frozen=True)
class FitStatistics:
    subjects: int
    events: NDArray  # (strata, transitions)
    groups: tuple[Group, ...]
    options: FitOptions = field(default_factory=FitOptions)
    coefficients: EstimateTable = field(default_factory=EstimateTable)
    # Of Increments.coefficients: those of `coefficients` that are not NaN, in order.
    covariance: NDArray = field(default_factory=lambda: np.zeros((0, 0)))
    infinite: tuple[int, ...] = ()  # those of Increments.coefficients that run to infinity
    # Aalen's statistics, for time-varying terms.
    effects: EstimateTable = field(default_factory=EstimateTable)
    # Event times that an additive design could not use: columns group, time, events, at risk.
    skipped: NDArray = field(default_factory=lambda: np.zeros((0, 4)))

    @classmethod
    def of(cls, data: ModelData, groups: tuple[Group, ...], **fields: Any) -> "FitStatistics":
        """Counts the subjects and events. ``fields`` gives any of the other fields."""
        return cls(len(data.rows.ids), data.events(), groups, **fields)
