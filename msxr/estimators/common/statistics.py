"""What a fit reports about itself, apart from predictions."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._messages import check_level
from ...design.fingerprint import fingerprint
from ...design.groups import Group
from ...design.model_data import Missing, ModelData
from ...results.intervals import normal_critical

TermLabel = tuple[str, str]  # (transition or group, term)


@dataclass(frozen=True)
class EstimateTable:
    """Labelled estimates with standard errors. NaN where there is nothing to estimate from."""

    labels: tuple[TermLabel, ...] = ()
    value: NDArray = field(default_factory=lambda: np.zeros(0))
    se: NDArray = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(
        cls, labels: Sequence[TermLabel], estimated: NDArray, value: NDArray, covariance: NDArray
    ) -> "EstimateTable":
        """``value`` and ``covariance`` cover the labels that ``estimated`` marks."""
        table = cls(tuple(labels), *np.full((2, len(labels)), np.nan))
        table.value[estimated], table.se[estimated] = value, np.sqrt(np.diag(covariance))
        return table

    @classmethod
    def joined(cls, tables: Sequence["EstimateTable"]) -> "EstimateTable":
        return cls(
            tuple(label for table in tables for label in table.labels),
            np.concatenate([table.value for table in tables]),
            np.concatenate([table.se for table in tables]),
        )

    def estimated(self) -> tuple[list[TermLabel], NDArray]:
        """The labels and the values of those that are not NaN."""
        known = np.flatnonzero(~np.isnan(self.value))
        return [self.labels[i] for i in known], self.value[known]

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

    def with_ratios(self, level: float, name: str) -> pd.DataFrame:
        """With a column ``name`` of exp(coefficient), whose limits ``lower`` and ``upper`` are."""
        table = self.with_limits(level)
        with np.errstate(over="ignore"):
            table.insert(1, name, np.exp(table["coefficient"]))
            table[["lower", "upper"]] = np.exp(table[["lower", "upper"]])
        return table


def z_test(value: NDArray, se: NDArray) -> dict[str, NDArray]:
    """The columns ``z`` and two-sided ``p`` of a table."""
    from scipy.special import ndtr

    with np.errstate(divide="ignore", invalid="ignore"):
        z = value / se
    return {"z": z, "p": 2 * ndtr(-np.abs(z))}


def label_index(labels: tuple[TermLabel, ...]) -> pd.MultiIndex:
    """Its levels keep the labels' order, so that ``.loc[transition, term]`` finds it sorted."""
    sides = [np.array([label[i] for label in labels], dtype=object) for i in (0, 1)]
    codes, levels = zip(*map(pd.factorize, sides), strict=True)
    return pd.MultiIndex(levels=levels, codes=codes, names=["transition", "term"])


@dataclass(frozen=True)
class FitOptions:
    """The arguments that diagnostics need in order to repeat a fit's sums. None does not apply."""

    variance: str | None = None
    ties: str | None = None
    weights: str | None = None  # the name of a covariate
    cluster: str | None = None  # likewise
    min_at_risk: int | None = None
    missing: Missing = "raise"

    def has_counts(self, data: ModelData) -> bool:
        """Whether each weight is a whole number of identical subjects."""
        return self.variance != "robust" and bool((data.weight == np.round(data.weight)).all())

    def frequency(self, data: ModelData, row: NDArray) -> NDArray:
        """How many identical rows each of some rows stands for."""
        return data.weight[row] if self.has_counts(data) else np.ones(len(row))


@dataclass(frozen=True)
class FitStatistics:
    """A fit's counts, estimates and likelihood. ``of`` fills in what the data alone decide."""

    subjects: int
    events: NDArray  # (strata, transitions)
    groups: tuple[Group, ...]
    options: FitOptions = field(default_factory=FitOptions)
    coefficients: EstimateTable = field(default_factory=EstimateTable)
    # Of the estimated coefficients: those of `coefficients` that are not NaN, in order.
    covariance: NDArray = field(default_factory=lambda: np.zeros((0, 0)))
    infinite: tuple[int, ...] = ()  # those of the estimated coefficients that run to infinity
    # Aalen's statistics, for time-varying terms.
    effects: EstimateTable = field(default_factory=EstimateTable)
    # Event times that an additive design could not use: columns group, time, events, at risk.
    skipped: NDArray = field(default_factory=lambda: np.zeros((0, 4)))

    # (transitions, 2) the rows left out for a missing value, and their events; empty if unknown.
    dropped: NDArray = field(default_factory=lambda: np.zeros((0, 2), dtype=int))
    first_entry: float | None = None  # the earliest start of a row, on the model's clock
    # A model with a likelihood says which kind, and gives its maximised log for each group.
    likelihood: Literal["partial", "full"] | None = None
    log_likelihood: NDArray = field(default_factory=lambda: np.zeros(0))
    fingerprint: str | None = None  # of the rows behind the likelihood
    # With a full likelihood, each group's distribution followed by those that are special cases
    # of it. Two fits are tested against each other only if these show them to be nested.
    families: tuple[tuple[str, ...], ...] = ()

    @classmethod
    def of(cls, data: ModelData, groups: tuple[Group, ...], **fields: Any) -> "FitStatistics":
        """Counts the subjects and events. ``fields`` gives any of the other fields.

        Weights that are numbers of identical subjects count as repeated rows would.
        """
        weighted = fields.get("options", FitOptions()).has_counts(data)
        return cls(
            data.subjects(weighted=weighted),
            data.events(weighted=weighted),
            groups,
            dropped=data.dropped(),
            first_entry=float(data.start.min()),
            fingerprint=fingerprint(data) if fields.get("likelihood") else None,
            **fields,
        )

    @property
    def parameters(self) -> int:
        """How many coefficients were estimated."""
        return int((~np.isnan(self.coefficients.value)).sum())

    @property
    def total_log_likelihood(self) -> float:
        return float(self.log_likelihood.sum()) if self.likelihood else np.nan

    @property
    def aic(self) -> float:
        return 2 * self.parameters - 2 * self.total_log_likelihood
