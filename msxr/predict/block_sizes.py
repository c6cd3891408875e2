"""How many profiles go into a block, and what shape the blocks have."""

from collections.abc import Hashable, Mapping
from math import ceil, prod
from typing import Any

import numpy as np

from .._messages import listed
from .._types import Chunks
from ..engine.kernels.lanes import WIDTH

BLOCK_BYTES = 2**24
# A block is long enough to hide the work of starting it, and short enough that Ctrl-C is prompt.
_BLOCK_SECONDS = 0.1
_MOST_PROFILES = 2**14
# Less work than this is not worth a thread of its own.
_SHARED_SECONDS = 0.01


def profiles_per_block(count: int, seconds: float, nbytes: int, *, threads: int) -> int:
    """The default size of a block, for ``count`` profiles that each take these."""
    in_time = _BLOCK_SECONDS / max(seconds, 1e-9)
    # The kernels take WIDTH profiles in the time of one. If each is slow anyway, it matters more
    # that a few are shared between threads, and if each is very slow, that blocks are short.
    is_quick = in_time >= 16
    in_time = max(in_time, WIDTH) if in_time >= 4 else max(2 * in_time, 1)
    most = int(min(in_time, max(BLOCK_BYTES // nbytes, 1), _MOST_PROFILES))
    lanes = WIDTH if most >= WIDTH and is_quick else 1
    # Every thread gets the same number of blocks, so that none of them idles at the end.
    threads = int(np.clip(count * seconds / _SHARED_SECONDS, 1, threads))
    blocks = ceil(count / (most // lanes * lanes) / threads) * threads
    return ceil(count / blocks / lanes) * lanes


def block_lengths(
    chunks: Chunks, sizes: Mapping[Hashable, int], inner: Mapping[Hashable, int], default: int
) -> dict[Hashable, int]:
    """The length of a block along each of ``sizes``, and along any ``inner`` that is named.

    Blocks are near cubes. After arithmetic, a slice computes every block that it touches, and
    along any one dimension it then touches few of them.
    """
    lengths: dict[Hashable, int] = {}
    budget = default
    if isinstance(chunks, Mapping):
        known = {**sizes, **inner}
        for name, length in chunks.items():
            if name not in known:
                raise ValueError(f"chunks= names {name!r}, but the dimensions are {listed(known)}.")
            if length in (-1, None):
                lengths[name] = known[name]
            elif length != "auto":
                lengths[name] = min(_count(length), known[name])
    elif chunks is not None and chunks != "auto":
        budget = prod(sizes.values()) if chunks == -1 else _count(chunks)
    budget //= prod(length for dim, length in lengths.items() if dim in sizes)
    free = sorted((dim for dim in sizes if dim not in lengths), key=sizes.__getitem__)
    for done, dim in enumerate(free):
        budget = max(budget, 1)
        side = int(budget ** (1 / (len(free) - done)) + 1e-6)
        lengths[dim] = min(sizes[dim], side)
        if done < len(free) - 1 and not isinstance(chunks, int | np.integer):
            # Equal parts leave no thin block at the edge.
            lengths[dim] = ceil(sizes[dim] / ceil(sizes[dim] / lengths[dim]))
        budget //= lengths[dim]
    return lengths


def subdivided(parts: tuple[int, ...], length: int) -> tuple[int, ...]:
    """Cut each of the ``parts`` of a dimension into blocks of at most ``length``."""
    return tuple(min(length, part - first) for part in parts for first in range(0, part, length))


def _count(size: Any) -> int:
    if isinstance(size, bool) or not isinstance(size, int | np.integer) or size < 1:
        raise ValueError(
            f"chunks={size!r} is not known. Give 'auto', None, a number of profiles, or a mapping "
            "from dimensions to lengths."
        )
    return int(size)
