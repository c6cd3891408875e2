"""Find the maximum of a panel's likelihood, and the directions in which it has no peak.

The observed information costs a gradient for each parameter, so it is found only at the end. The
climb starts with the products of the scores in its place, and goes on with BFGS updates of those.

Lengths and curvatures are in whitened coordinates, in which a step of one changes the log
intensities by one in root mean square. No tolerance then depends on the units of the data.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .likelihood import PanelLikelihood, Point

_SCORING_STEPS, _SECANT_STEPS, _ROUNDS, _HALVINGS = 10, 150, 8, 30
_SETTLED_GAIN = 1e-8  # twice the gain in log-likelihood that a step promises
_FIRST_REACH = 3.0  # the most by which a step changes a log intensity, until longer ones work
_DIFFERENCE = 1e-5  # the same, for differences of the gradient
# With less curvature the standard error of a log intensity is over 30, and the data say nothing.
_FLAT = 1e-3
_SHARPEST_BEND = 100.0  # of a ridge, in radians for a step of one
_FLAT_ERROR = 100.0  # what stands for an infinite error in such a direction


class Summit(NamedTuple):
    """The covariance of the values is the sum of R @ R.T for the two roots."""

    values: NDArray
    log_likelihood: float
    root: NDArray  # (parameters, directions in which the likelihood has a peak)
    flat_root: NDArray  # (parameters, the other directions), with a huge error for each
    converged: bool


def climb(likelihood: PanelLikelihood, start: NDArray) -> Summit:
    return _Climber(likelihood).climb(start)


class _Climber:
    def __init__(self, likelihood: PanelLikelihood) -> None:
        self.likelihood = likelihood
        self.reach = _FIRST_REACH
        squares = likelihood.mean_squares()
        spread = np.sqrt(np.diag(squares))
        spread[spread == 0] = 1.0
        sizes, directions = np.linalg.eigh(squares / np.outer(spread, spread))
        # Its columns are the whitened coordinates. One that changes nothing will prove flat.
        self.basis = directions / np.sqrt(np.where(sizes > 1e-12, sizes, 1.0)) / spread[:, None]

    def climb(self, start: NDArray) -> Summit:
        here, curvature = self._score(start)
        for _ in range(_ROUNDS):
            here = self._follow_secants(here, curvature)
            sizes, directions = np.linalg.eigh(self._information(here))
            is_flat = sizes < _FLAT
            slopes = here.score @ self.basis @ directions
            newton = slopes / np.maximum(sizes, _FLAT)
            # A saddle, or the level ground near an intensity of zero, can look like the top.
            higher = self._probe(here, start, directions[:, is_flat], sizes[is_flat])
            converged = higher is None and bool(slopes @ newton < 100 * _SETTLED_GAIN)
            # Just beside a curved ridge, the ground seems to bend along it in proportion to the
            # score. So a curvature that small is measured again, nearer to the top.
            in_doubt = (sizes[~is_flat] < _SHARPEST_BEND * np.linalg.norm(slopes)).any()
            if converged:
                here = self._step(here, directions[:, ~is_flat] @ newton[~is_flat]) or here
            if converged and not in_doubt:
                break
            here = higher or here
            curvature = directions * np.maximum(np.abs(sizes), _SETTLED_GAIN) @ directions.T
        axes = self.basis @ directions
        root = axes[:, ~is_flat] / np.sqrt(sizes[~is_flat])
        flat_root = axes[:, is_flat] * _FLAT_ERROR
        return Summit(here.values, here.log_likelihood, root, flat_root, converged)

    def _whitened_products(self, point: Point) -> NDArray:
        assert point.score_products is not None
        return self.basis.T @ point.score_products @ self.basis

    def _score(self, start: NDArray) -> tuple[Point, NDArray]:
        """Berndt, Hall, Hall and Hausman's steps, which are good far from the top."""
        here = self.likelihood.at(start, products=True)
        if not np.isfinite(here.log_likelihood):
            raise ValueError(
                "Some visits are too unlikely for any constant intensities to explain. Look for a "
                "mistyped time, which makes one interval thousands of times longer than the rest."
            )
        for _ in range(_SCORING_STEPS):
            # The identity holds back the directions of which the scores say little.
            curvature = self._whitened_products(here) + np.eye(len(start))
            score = here.score @ self.basis
            step = np.linalg.solve(curvature, score)
            there = self._step(here, step, products=True) if score @ step > 1 else None
            if there is None:
                break
            here = there
        return here, curvature

    def _follow_secants(self, here: Point, curvature: NDArray) -> Point:
        """The method of Broyden, Fletcher, Goldfarb and Shanno."""
        inverse, to_whitened = np.linalg.inv(curvature), np.linalg.inv(self.basis)
        for _ in range(_SECANT_STEPS):
            score = here.score @ self.basis
            step = inverse @ score
            there = self._step(here, step) if score @ step > _SETTLED_GAIN else None
            if there is None:
                break
            moved = to_whitened @ (there.values - here.values)
            change = score - there.score @ self.basis
            if moved @ change > 0:
                transfer = np.eye(len(step)) - np.outer(moved, change) / (moved @ change)
                inverse = transfer @ inverse @ transfer.T + np.outer(moved, moved) / (
                    moved @ change
                )
            else:  # The ground curves upwards, so longer steps will do better.
                inverse = inverse + np.outer(step, step) / (score @ step)
            here = there
        return here

    def _step(self, here: Point, whitened: NDArray, *, products: bool = False) -> Point | None:
        """Take as much of a step as climbs. None means that no part of it does."""
        step = self.basis @ whitened
        length = self.likelihood.largest_change(step)
        share = self.reach / max(length, self.reach)
        rounding = 1e-14 * (1 + abs(here.log_likelihood))
        for _ in range(_HALVINGS):
            there = self.likelihood.at(here.values + share * step, products=products)
            wanted = 1e-4 * share * (here.score @ step) - rounding
            if there.log_likelihood - here.log_likelihood >= wanted:
                self.reach = max(2 * share * length, _FIRST_REACH)
                return there
            share /= 2
        return None

    def _information(self, here: Point) -> NDArray:
        """The observed information, from differences of the exact gradient.

        They are taken along the axes of the scores' products, because a flat direction is one of
        those. Its small curvature then is not lost in the errors of the large ones.
        """
        products = self._whitened_products(self.likelihood.at(here.values, products=True))
        sizes, directions = np.linalg.eigh(products)
        axes, columns = self.basis @ directions, []
        for size, axis in zip(sizes, axes.T, strict=True):
            distance = _DIFFERENCE / max(self.likelihood.largest_change(axis), 1.0)
            ahead = self.likelihood.at(here.values + distance * axis).score
            if size > 1:
                columns.append((here.score - ahead) / distance)
            else:
                behind = self.likelihood.at(here.values - distance * axis).score
                columns.append((behind - ahead) / (2 * distance))
        # Of the two estimates of each entry, that from the flatter axis is the more accurate.
        upper = np.triu(np.array(columns) @ axes)
        return directions @ (upper + np.triu(upper, 1).T) @ directions.T

    def _probe(self, here: Point, start: NDArray, flat: NDArray, sizes: NDArray) -> Point | None:
        """The highest of a few points along the flat directions, if it is clearly higher."""
        if not len(sizes):
            return None
        way_back = flat @ (flat.T @ np.linalg.solve(self.basis, start - here.values))
        steps = [share * way_back for share in (0.25, 0.5, 0.7, 0.85, 1.0)]
        if sizes[0] < -_FLAT:
            steps += [distance * flat[:, 0] for distance in (-1, -0.1, -0.01, 0.01, 0.1, 1)]
        points = [self.likelihood.at(here.values + self.basis @ step) for step in steps]
        best = max(points, key=lambda point: point.log_likelihood)
        return best if best.log_likelihood > here.log_likelihood + 100 * _SETTLED_GAIN else None
