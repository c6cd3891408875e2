"""What a simultaneous band is asked to be, for every family of fit."""

from dataclasses import dataclass

from ..._types import BandKind, Transform

Interval = tuple[float, float]
# Until a curve is this many standard errors from the edge of its range, which takes some nine
# events, it is too skewed for an equal-precision band to cover.
SETTLED = 3.0


@dataclass(frozen=True, kw_only=True)
class BandRule:
    """The checked options of a band."""

    between: Interval
    may_trim: bool  # the interval was not chosen by the user, and the curve begins with few events
    kind: BandKind
    level: float
    transform: Transform
    draws: int  # this and the seed apply only where the critical value comes from a bootstrap
    seed: int

    @property
    def trimmed(self) -> bool:
        """Whether each curve's band begins only once that curve has settled."""
        return self.may_trim and self.kind == "equal-precision"

    @property
    def needs_error(self) -> bool:
        """Only the linear Hall-Wellner band has a width where the error is zero."""
        return self.kind == "equal-precision" or self.transform != "linear"
