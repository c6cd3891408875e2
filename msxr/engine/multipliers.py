"""The standard normal multipliers of a wild bootstrap: one for each source in each draw.

They are held in single precision, which is far finer than the Monte Carlo error.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .. import _limits
from .._messages import check_limit

_MOST_HELD = 2**27  # More than this many are made as they are needed, and not kept.
_AT_ONCE = 2**17  # Making this many stays within the processor's cache.


class Multipliers:
    """A matrix (sources, draws) that depends only on its shape and the seed."""

    def __init__(self, sources: int, draws: int, seed: int) -> None:
        self.sources, self.draws, self.seed = sources, draws, seed
        self.is_held = sources * draws <= _MOST_HELD

    @cached_property
    def whole(self) -> NDArray:
        size = 4.0 * self.sources * self.draws
        check_limit("Bytes of bootstrap multipliers", size, _limits.WORK_BYTES, "Use fewer draws.")
        if not self.is_held:
            return self.rows(0, self.sources)
        generator = np.random.default_rng(self.seed)
        return generator.standard_normal((self.sources, self.draws), dtype=np.float32)

    def rows(self, first: int, past: int) -> NDArray:
        if self.is_held:
            return self.whole[first:past]
        out = np.empty((past - first, self.draws), dtype=np.float32)
        self._make(first, out)
        return out

    def take(self, sources: NDArray) -> tuple[NDArray, NDArray]:
        """A matrix that has the multipliers of these sources, and each one's row in it."""
        if self.is_held:
            return self.whole, sources
        distinct, rows = np.unique(sources, return_inverse=True)
        out = np.empty((len(distinct), self.draws), dtype=np.float32)
        # The sources of one baseline come in unbroken series.
        beginnings = np.flatnonzero(np.diff(distinct, prepend=-2) > 1)
        for first, past in zip(beginnings, [*beginnings[1:], len(distinct)], strict=False):
            self._make(int(distinct[first]), out[first:past])
        return out, rows

    def _make(self, first: int, out: NDArray) -> None:
        """Fill ``out`` for the sources from ``first`` on, by the method of Box and Muller.

        NumPy's own normals use up an unknown number of random bits, so one cannot skip to a source.
        Here each two multipliers take exactly 64.
        """
        pairs = (self.draws + 1) // 2
        bits = np.random.PCG64(self.seed).advance(first * pairs)
        step = _AT_ONCE // self.draws + 1
        for row in range(0, len(out), step):
            part = out[row : row + step]
            halves = bits.random_raw((len(part), pairs)).astype("<u8", copy=False).view("<i4")
            # A signed integer over 2**31 is uniform between -1 and 1.
            radius = np.abs(halves[:, :pairs].astype(np.float32))
            radius += 0.5
            radius *= 2.0**-31
            np.log(radius, out=radius)
            radius *= -2.0
            np.sqrt(radius, out=radius)
            angle = halves[:, pairs:].astype(np.float32)
            angle *= np.pi * 2.0**-31
            np.multiply(radius, np.cos(angle), out=part[:, :pairs])
            rest = self.draws - pairs
            np.multiply(radius[:, :rest], np.sin(angle[:, :rest]), out=part[:, pairs:])
