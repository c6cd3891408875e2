"""The pieces of time on which a transition's baseline intensity is constant."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..._messages import arrow, listed
from ..._times import align
from ...histories.panel.visits import ObservationScheme
from ..parametric.model import TransitionCurve
from ..parametric.proportional import Piecewise
from .intervals import VisitIntervals, cut


def make_pieces(
    intervals: VisitIntervals, scheme: ObservationScheme, k: int, asked: Sequence[float]
) -> Piecewise | None:
    """Transition k's family, or None if the visits show that it never happened.

    Where it cannot have happened, the likelihood only falls as its rate rises from zero.
    """
    origin, destination = (scheme.states.index(state) for state in scheme.transitions[k])
    at_risk = intervals.take(intervals.occupied[:, origin])
    # A dated entry that misses a break only by rounding belongs to the piece that ends there.
    breaks = align(np.array(asked), np.unique(intervals.stop)) if asked else np.zeros(0)
    cuts = cut(at_risk.start, at_risk.stop, breaks)
    piece, has_length = np.searchsorted(breaks, cuts.stop), cuts.stop > cuts.start
    unseen = at_risk.occupied[:, destination] & scheme.unseen_moves[origin, destination]
    dated = at_risk.is_entry & (at_risk.label == destination)
    may_have_happened = (unseen[cuts.interval] & has_length) | (dated[cuts.interval] & cuts.is_last)
    if not may_have_happened.any():
        return None
    numbers = np.arange(len(breaks) + 1)
    empty = np.setdiff1d(numbers, piece[may_have_happened])
    family = Piecewise(tuple(breaks.tolist()), tuple(empty.tolist()))
    if len(breaks) and len(unknown := np.setdiff1d(numbers, piece[has_length])):
        raise ValueError(
            f"Nobody can have been at risk for {arrow(scheme.transitions[k])!r} in the piece "
            f"{listed(family.pieces[j] for j in unknown)}, so its rate is unknown. Give fewer "
            "breaks=, or a mapping with other breaks for that transition."
        )
    return family


def _family(curve: TransitionCurve) -> Piecewise:
    assert isinstance(curve.family, Piecewise)
    return curve.family


def all_breaks(curves: Sequence[TransitionCurve | None]) -> NDArray:
    """The sorted times at which any of the intensities may change."""
    return np.unique([time for curve in curves if curve for time in _family(curve).breaks])


def rate_places(curve: TransitionCurve, stop: NDArray) -> NDArray:
    """Among the parameters, the log rate that holds just before each time; -1 for a rate of 0."""
    family = _family(curve)
    places = np.full(len(family.estimated), -1)
    places[family.estimated] = curve.parameters
    return places[np.searchsorted(family.breaks, stop)]
