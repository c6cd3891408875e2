"""What a model tells the engine: the increments of its intensities, and their errors.

A profile gives each transition a design x for the effects that vary over time and a design z for
the constant ones. With b the baseline's jump at u, the transition's increment is

    multiplicative:  exp(beta' z) x' b
    additive:        x' b, and between the jumps beta' (z - mean(u)' x) du.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

# The time of a baseline's only jump when it happens at the start of whatever is asked.
AT_START = -np.inf


@dataclass(frozen=True)
class Drift:
    """The continuous part of an additive model, on the intervals (starts, stops]."""

    starts: NDArray  # (m,) sorted; where the model cannot be estimated there is no interval
    stops: NDArray  # (m,)
    mean: NDArray  # (m, x, z) the regression of z on x in the risk set


@dataclass(frozen=True)
class Baseline:
    """The jumps that some transitions share, in one stratum.

    The error of the jump at ``times[i]`` is the sum of ``noise[f] * e[f]`` over the factors f with
    ``noise_at[f] == i``, where the e are independent with unit variance.
    """

    times: NDArray  # (m,) sorted
    jumps: NDArray  # (m, x)
    noise_at: NDArray  # (f,) sorted
    noise: NDArray  # (f, x)
    columns: NDArray = field(default_factory=lambda: np.zeros(0, dtype=int))  # (z,) of beta
    mean: NDArray | None = None  # multiplicative: (m, z) the risk-weighted mean E(u) of z
    drift: Drift | None = None  # additive
    cross: NDArray | None = None  # additive: (f, z) the covariance of e with beta[columns]
    exponential: bool = False  # step by exp(dA) rather than by I + dA


@dataclass(frozen=True)
class Covariates:
    """The designs of n profiles, by transition number, with the profiles on the last axis."""

    stratum: NDArray  # (n,); -1 gives NaN
    varying: Mapping[int, NDArray] = field(default_factory=dict)  # x; see Increments.component
    constant: Mapping[int, NDArray] = field(default_factory=dict)  # z

    def __len__(self) -> int:
        return len(self.stratum)

    def take(self, index: NDArray | slice) -> "Covariates":
        varying, constant = (
            {k: design[:, index] for k, design in designs.items()}
            for designs in (self.varying, self.constant)
        )
        return Covariates(self.stratum[index], varying, constant)


@dataclass(frozen=True)
class Whitened:
    """A group's coefficients as ``root @ eta``, the eta being independent with unit variance."""

    support: NDArray  # the eta that it depends on
    root: NDArray  # (z, support)


@dataclass(frozen=True)
class Increments:
    """A fitted model, as the engine sees it."""

    states: int
    transitions: NDArray  # (transitions, 2) origin and destination
    group: NDArray  # (transitions,) which baseline each has; -1 makes its intensity zero
    baselines: tuple[tuple[Baseline, ...], ...]  # by stratum, then by group
    component: NDArray  # (transitions,) where the profile gives no x, x is this unit vector
    coefficients: NDArray = field(default_factory=lambda: np.zeros(0))  # beta
    # Their covariance is root @ root.T. Its exact zeros keep the gradient block-sparse.
    root: NDArray = field(default_factory=lambda: np.zeros((0, 0)))
    multiplicative: bool = False

    @cached_property
    def whitened(self) -> tuple[Whitened, ...]:
        """By group."""
        blocks = [self.root[baseline.columns] for baseline in self.baselines[0]]
        supports = [np.flatnonzero(block.any(axis=0)) for block in blocks]
        return tuple(Whitened(s, block[:, s]) for s, block in zip(supports, blocks, strict=True))

    @cached_property
    def event_times(self) -> NDArray:
        """Every time at which some baseline jumps."""
        times = [baseline.times for stratum in self.baselines for baseline in stratum]
        return np.setdiff1d(np.concatenate([np.zeros(0), *times]), [AT_START])

    @property
    def drifts(self) -> bool:
        return any(b.drift is not None for stratum in self.baselines for b in stratum)

    @cached_property
    def offsets(self) -> NDArray:
        """Where each transition's rate, x and whitened z begin among the features."""
        sizes = [
            0 if g < 0 else 1 + self.baselines[0][g].jumps.shape[1] + len(self.whitened[g].support)
            for g in self.group
        ]
        return np.cumsum([0, *sizes])

    def features(self, covariates: Covariates, out: NDArray) -> None:
        """Fill ``out`` (offsets[-1], n) so that one formula serves both kinds of model.

        A risk score is folded into x and z, and an additive model's beta' z is its rate.
        """
        for k in np.flatnonzero(self.group >= 0).tolist():
            baseline, whitened = self.baselines[0][self.group[k]], self.whitened[self.group[k]]
            block = out[self.offsets[k] : self.offsets[k + 1]]
            width = baseline.jumps.shape[1]
            if k in covariates.varying:
                block[0], block[1 : 1 + width] = 0.0, covariates.varying[k]
            else:
                block[: 1 + width] = 0.0
                block[1 + self.component[k]] = 1.0
            if not len(baseline.columns):
                continue
            # einsum, because BLAS would start threads of its own under dask's.
            z = covariates.constant[k]
            score = np.einsum("c,cn->n", self.coefficients[baseline.columns], z)
            np.einsum("cs,cn->sn", whitened.root, z, out=block[1 + width :])
            if self.multiplicative:
                with np.errstate(over="ignore", invalid="ignore"):
                    block[1:] *= np.exp(score)
            else:
                block[0] = score

    def whitened_cross(self, stratum: int, group: int) -> NDArray | None:
        """The covariance of a baseline's factors with its whitened coefficients."""
        cross, root = self.baselines[stratum][group].cross, self.whitened[group].root
        if cross is None:
            return None
        # Rows are scaled first, so that a covariate's unit cannot decide the rank.
        scale = np.linalg.norm(root, axis=1)
        scale[scale == 0] = 1.0
        return (cross / scale) @ np.linalg.pinv(root / scale[:, None]).T
