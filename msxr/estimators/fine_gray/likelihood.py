"""Cox's partial likelihood over the weighted risk sets, with Breslow's rule for ties."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ... import _limits
from ..._arrays import places_by_group
from ..._messages import check_limit
from ...design.model_data import MISSING_REMEDY, ModelData, in_rows
from ...design.strata import Strata
from ..common.risk_sets import RiskSets
from ..cox.fitted_likelihood import FittedLikelihood
from ..cox.partial_likelihood import PartialLikelihood, RiskSums, Selection
from ..cox.pieces import Piece
from .carried import Carried, SubdistributionSets
from .censoring import CensoringCurve, FineGrayMethod
from .model import FineGrayModel

_BYTES_PER_POINT = 64  # what a censoring group keeps, and works with, for each event time
_LARGEST_OFFSET = 100.0  # so that the risk scores, and their squares, fit in a float


class WeightedLikelihood(PartialLikelihood):
    """A likelihood in which the carried rows have their full weight, given their true ones."""

    def __init__(self, unweighted: PartialLikelihood, sets: SubdistributionSets) -> None:
        vars(self).update(vars(unweighted))
        self.sets, self.carried = sets, sets.carried
        if self.offset is not None and np.abs(self.offset.matrix).max() > _LARGEST_OFFSET:
            raise ValueError(
                f"The offset differs between subjects by more than {_LARGEST_OFFSET:g}, which is "
                "too much for a log hazard ratio. Check its scale, or give the term a coefficient."
            )

    def sums(self, beta: NDArray) -> RiskSums:
        predictor = self.predictor(beta)
        risk = self.weight * np.exp(predictor)
        moments = self.sets.total(self._with_columns(risk, self.matrix))
        total = moments[:, 0]
        return RiskSums(
            predictor, risk, total, np.zeros(len(total)), moments[:, 1:] / total[:, None]
        )

    @staticmethod
    def _with_columns(size: NDArray, columns: NDArray) -> NDArray:
        """Each size, followed by its products with a row of the columns."""
        products = np.empty((len(size), 1 + columns.shape[1]))
        products[:, 0] = size
        np.multiply(size[:, None], columns, out=products[:, 1:])
        return products

    def information(
        self,
        sums: RiskSums,
        g: NDArray | float = 1.0,
        left: Selection = slice(None),
        right: Selection = slice(None),
    ) -> NDArray:
        mass = (g * self.events)[:, None]
        squares = self.matrix[:, left].T @ (self.matrix[:, right] * self._shared_out(sums, mass))
        return squares - sums.mean[:, left].T @ (sums.mean[:, right] * mass)

    def score_by_row(
        self, sums: RiskSums, g: NDArray | float = 1.0, columns: Selection = slice(None)
    ) -> NDArray:
        """Each row's score residual, plus what it does to the score through the weights."""
        score = super().score_by_row(sums, g, columns)
        assert sums.risk is not None
        # A carried row adds risk * jump * (mean - z), times its weight, at each time.
        by_row = self._with_columns(sums.risk, -self.matrix[:, columns])
        by_time = self._with_columns(g * self.events / sums.total, sums.mean[:, columns])
        for group in self.carried:
            score[group.curve.rows] += group.curve.influence(group.slopes(by_row, by_time))
        return score


class Weighting:
    """Turns the pieces of a Cox model, laid out on ``extended``, into those of Fine and Gray's.

    ``competing`` marks rows of ``data.histories``. With ``method=None``, the entry times decide.
    """

    def __init__(
        self,
        data: ModelData,
        competing: NDArray,
        *,
        censoring_by: Sequence[str],
        method: FineGrayMethod | None,
    ) -> None:
        competing = competing[data.position]
        self.extended = replace(data, stop=np.where(competing, np.inf, data.stop))
        row, _, event = data.episodes([0])
        self._start, self._stop, self._stratum = data.start[row], data.stop[row], data.stratum[row]
        self._competing, self._where = competing[row], in_rows(data.rows, row)
        self.method = self._choose_method(method)

        table = data.rows.covariates.iloc[row]
        _, group = Strata.learn(table, censoring_by, self._where, remedy=MISSING_REMEDY)
        size = _BYTES_PER_POINT * (group.max() + 1.0) * event.sum()
        check_limit("Bytes of censoring weights", size, _limits.WORK_BYTES, "Use fewer groups.")
        arrays = self._start, self._stop, ~event & ~self._competing, data.weight[row]
        self.curves = [
            CensoringCurve(rows, *(array[rows] for array in arrays), method=self.method)
            for rows in places_by_group(group)
            if self._competing[rows].any()
        ]
        if self.method == "geskus":
            for curve in self.curves:
                self._refuse_infinite_weights(curve)

    def _choose_method(self, method: FineGrayMethod | None) -> FineGrayMethod:
        # An entry before anyone has left is as good as one at the very beginning.
        late = self._start >= self._stop.min()
        if method == "fine-gray" and late.any():
            raise ValueError(
                "method='fine-gray' has no weights for late entry or gaps in observation, which "
                f"there are {self._where(late)}. Leave out method=."
            )
        return method or ("geskus" if late.any() else "fine-gray")

    def _refuse_infinite_weights(self, curve: CensoringCurve) -> None:
        knots = curve.exhausted()
        knots = knots[knots >= curve.exit[self._competing[curve.rows]].min()]
        if not len(knots):
            return
        last = np.zeros(len(self._stop), dtype=bool)
        last[curve.rows[curve.exit == knots[-1]]] = True
        time = float(curve.knots[knots[-1]])
        raise ValueError(
            f"At time {time:g} everyone under observation has an event, {self._where(last)}, and "
            "others enter only then or later. The incidence cannot be estimated across that time. "
            "Merge the groups in censoring_by=, or choose a later time t at which many are at "
            "risk, and fit to histories.split(t).query('start >= t')."
        )

    def weighted(self, piece: Piece) -> Piece:
        whole = piece.likelihood.sets
        seen = RiskSets.at_events(self._start, self._stop, piece.likelihood.event, self._stratum)
        carried = []
        for curve in self.curves:
            members = np.flatnonzero(seen.past[curve.rows] < whole.past[curve.rows])
            if len(rows := curve.rows[members]):
                spans = RiskSets(whole.times, seen.past[rows], whole.past[rows])
                carried.append(Carried(curve, members, spans))
        sets = SubdistributionSets(seen.times, seen.first, seen.past, tuple(carried))
        return piece._replace(likelihood=WeightedLikelihood(piece.likelihood, sets))


class FineGrayLikelihood(FittedLikelihood):
    """A fit's likelihood, made again from its rows for a test or a residual."""

    def __init__(self, fitted: FineGrayModel, purpose: str) -> None:
        super().__init__(fitted, purpose)
        self._weighting = Weighting(
            self.data, fitted.competing, censoring_by=fitted.censoring_by, method=fitted.method
        )
        self.data = self._weighting.extended

    @cached_property
    def pieces(self) -> list[Piece]:
        return [self._weighting.weighted(piece) for piece in super().pieces]
