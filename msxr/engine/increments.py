"""What the engine is told: a model's increments and their errors, and the profiles to answer for.

``suppliers`` has the ways in which a model can give its increments.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .suppliers import AT_START, Baseline, Drift, Separable, Tabulated

__all__ = ["AT_START", "Baseline", "Covariates", "Drift", "Increments", "Separable", "Tabulated"]


@dataclass(frozen=True)
class Covariates:
    """The designs of n profiles, by transition number, with the profiles on the last axis."""

    stratum: NDArray  # (n,); -1 gives NaN
    varying: Mapping[int, NDArray] = field(default_factory=dict)  # x; see Increments.component
    constant: Mapping[int, NDArray] = field(default_factory=dict)  # z
    # Whatever else tabulated suppliers need, by name, such as each profile's age at time 0.
    columns: Mapping[str, NDArray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.stratum)

    def take(self, index: NDArray | slice) -> "Covariates":
        return Covariates(
            self.stratum[index],
            {k: x[:, index] for k, x in self.varying.items()},
            {k: z[:, index] for k, z in self.constant.items()},
            {name: values[..., index] for name, values in self.columns.items()},
        )


@dataclass(frozen=True)
class Whitened:
    """A group's coefficients as ``root @ eta``, the eta being independent with unit variance."""

    support: NDArray  # the eta that it depends on
    root: NDArray  # (z, support) for beta
    parameter_root: NDArray  # (parameters, support) for a smooth curve's own parameters


@dataclass(frozen=True)
class Increments:
    """A fitted model, as the engine sees it."""

    states: int
    transitions: NDArray  # (transitions, 2) origin and destination; they may be equal or repeat
    group: NDArray  # (transitions,) which baseline each has; -1 makes its intensity zero
    # By stratum, then by group. With very many strata it may build each one only when asked.
    baselines: Sequence[tuple[Baseline, ...]]
    component: NDArray  # (transitions,) where the profile gives no x, x is this unit vector
    # beta, and the parameters of smooth curves.
    coefficients: NDArray = field(default_factory=lambda: np.zeros(0))
    # Their covariance is root @ root.T. Its exact zeros keep the gradient block-sparse.
    root: NDArray = field(default_factory=lambda: np.zeros((0, 0)))
    multiplicative: bool = False  # of jumps; a separable curve always is

    @cached_property
    def whitened(self) -> tuple[Whitened, ...]:
        """By group."""
        return tuple(self._whiten(group) for group in range(len(self.baselines[0])))

    def _whiten(self, group: int) -> Whitened:
        baseline = self.baselines[0][group]
        of_beta, of_curve = self.root[baseline.columns], self.root[baseline.parameters]
        support = np.flatnonzero(of_beta.any(axis=0) | of_curve.any(axis=0))
        return Whitened(support, of_beta[:, support], of_curve[:, support])

    @cached_property
    def event_times(self) -> NDArray:
        """Every time at which some baseline jumps."""
        if hasattr(self.baselines, "event_times"):  # so that its strata need not all be built
            return self.baselines.event_times
        times = [baseline.times for stratum in self.baselines for baseline in stratum]
        return np.setdiff1d(np.concatenate([np.zeros(0), *times]), [AT_START])

    @property
    def drifts(self) -> bool:
        """Whether answers change between event times, by additive drift or a smooth intensity."""
        return any(baseline.continuous for baseline in self.baselines[0])

    @cached_property
    def given(self) -> NDArray:
        """(transitions,) whether each one's intensity was given, and so has no known error."""
        baselines = self.baselines[0]
        return np.array([group >= 0 and baselines[group].given for group in self.group], dtype=bool)

    @cached_property
    def offsets(self) -> NDArray:
        """Where each transition's rate, x and whitened z begin among the features."""
        sizes = [
            0 if g < 0 else 1 + self.baselines[0][g].jumps.shape[1] + len(self.whitened[g].support)
            for g in self.group
        ]
        return np.cumsum([0, *sizes])

    def with_baselines(self, replacements: Mapping[int, Baseline]) -> "Increments":
        """The model with these baselines for some transitions, by number, in every stratum.

        They become new groups after the old ones, which keep their numbers. Any other transition
        with the same origin and destination, such as a later period's, is switched off.
        """
        numbers = list(replacements)
        group, component = self.group.copy(), self.component.copy()
        for k in numbers:
            group[(self.transitions == self.transitions[k]).all(axis=1)] = -1
        group[numbers] = len(self.baselines[0]) + np.arange(len(numbers))
        component[numbers] = 0
        baselines = tuple((*stratum, *replacements.values()) for stratum in self.baselines)
        return replace(self, group=group, component=component, baselines=baselines)

    def features(self, covariates: Covariates, out: NDArray) -> None:
        """Fill ``out`` (offsets[-1], n) with every transition's features."""
        for k in np.flatnonzero(self.group >= 0).tolist():
            self.transition_features(covariates, k, out[self.offsets[k] : self.offsets[k + 1]])

    def transition_features(self, covariates: Covariates, k: int, out: NDArray) -> None:
        """Fill ``out`` with (rate, x, whitened z), so that one formula serves every kind of model.

        A risk score is folded into x and z, and an additive model's beta' z is its rate.
        """
        baseline, whitened = self.baselines[0][self.group[k]], self.whitened[self.group[k]]
        width = baseline.jumps.shape[1]
        x, whitened_z = out[1 : 1 + width], out[1 + width :]
        out[0] = 0.0
        if k in covariates.varying and baseline.smooth is None:
            x[:] = covariates.varying[k]
        else:
            x[:] = 0.0
            x[self.component[k]] = 1.0
        if not len(baseline.columns):
            whitened_z[:] = 0.0
            return
        # einsum, because BLAS would start threads of its own under dask's.
        z = covariates.constant[k]
        score = np.einsum("c,cn->n", self.coefficients[baseline.columns], z)
        np.einsum("cs,cn->sn", whitened.root, z, out=whitened_z)
        if self.multiplicative or baseline.smooth is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                out[1:] *= np.exp(score)
        else:
            out[0] = score

    def whitened_cross(self, stratum: int, group: int) -> NDArray | None:
        """The covariance of a baseline's factors with its whitened coefficients."""
        cross, root = self.baselines[stratum][group].cross, self.whitened[group].root
        if cross is None:
            return None
        # Rows are scaled first, so that a covariate's unit cannot decide the rank.
        scale = np.linalg.norm(root, axis=1)
        scale[scale == 0] = 1.0
        return (cross / scale) @ np.linalg.pinv(root / scale[:, None]).T
