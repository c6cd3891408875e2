"""A binary tree over consecutive points, laid out in one array.

A *block* begins at a multiple of its width, which is a power of two. Point i is at node 2 i, and a
block of width 2 h lies midway between its halves, which are at its node - h and its node + h.
"""

from ..compiling import inlined


@inlined
def node_of(first: int, width: int) -> int:
    return 2 * first + width - 1


@inlined
def widest_block(first: int, past: int) -> int:
    """The width of the widest block that begins at ``first`` and ends by ``past``."""
    # Copying the length's highest bit into all the lower ones gives 2 * width - 1.
    bits = past - first
    for shift in (1, 2, 4, 8, 16, 32):
        bits |= bits >> shift
    bits = first | (bits - (bits >> 1))
    return bits & -bits
