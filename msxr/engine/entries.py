"""Each channel's entries on a mesh: its single jumps, and its part in the flows between them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .amounts import Key, Terms, continuous_terms, jump_terms, sum_by_step, sums_of_products
from .increments import Increments
from .meshes import Mesh
from .suppliers import AT_START, Tabulated
from .system import Channel

# What happens at one time, in order: the flow up to it, and then one of two kinds of jump.
FLOW, JUMP, EXPONENTIAL_JUMP = 0, 1, 2
_NEGLIGIBLE_VARIANCE = 1e-13  # as a share of the largest, among the noise of one pool


class Noise(NamedTuple):
    """Independent factors of unit variance, as in ``Baseline``."""

    at: NDArray  # (f,) sorted; the entry of each
    size: NDArray  # (f, x)
    cross: NDArray | None  # (f, support) the covariance with the whitened coefficients


_NO_NOISE = Noise(np.zeros(0, dtype=int), np.zeros((0, 0)), None)


class Entries(NamedTuple):
    """One channel's entries of one kind."""

    channel: int
    kind: int
    times: NDArray  # of a jump, or of the end of a flow
    terms: Terms
    noise: Noise = _NO_NOISE
    jumps: NDArray = np.zeros(0, dtype=int)  # the baseline's jumps that are among these entries
    entry_of_jump: NDArray = np.zeros(0, dtype=int)
    squares: NDArray | None = None  # (m, x, x) the sum of jump jump' over those pooled in each
    table_edges: NDArray | None = None  # for a tabulated supplier, the times to ask it about


def collect_entries(
    increments: Increments, channels: list[Channel], mesh: Mesh, low: float, high: float
) -> list[Entries]:
    """Every channel's entries in (low, high]."""
    parts = []
    for c, (key, span, _) in enumerate(channels):
        since, until = min(max(span[0], low), high), min(max(span[1], low), high)
        edges = mesh.edges[(since <= mesh.edges) & (mesh.edges <= until)]
        flow = _flow(increments, c, key, edges, paired=mesh.paired)
        if key is not None:
            jumps = _jumps(increments, c, key, since, until, opening=span[0] <= low < span[1])
            if mesh.single is not None and flow is not None and len(jumps.times):
                single = np.isin(jumps.times, mesh.single) | (jumps.times == AT_START)
                exponential = jumps.kind == EXPONENTIAL_JUMP
                flow = _pool(flow, _select(jumps, ~single), exponential=exponential)
                jumps = _select(jumps, single)
            parts.append(jumps)
        if flow is not None:
            parts.append(_without_empty(flow))
    return parts


def magnus_exponents(amounts: NDArray, edges: NDArray) -> NDArray:
    """From the amounts over the two halves of each step, those of its two flows, along axis 0.

    With B0 the integral of A over a step and B1 its first moment about the middle, divided by the
    length, exp(B0 / 2 - 2 B1) exp(B0 / 2 + 2 B1) is the step's product integral to fourth order.
    By Simpson's rule, B1 is a third of the second half's amount minus the first's.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        lean = (amounts[1::2] - amounts[::2]) / 6
        # In the vanishing step from time 0, a hazard near 1 / t can have a huge amount, all of it
        # in the first half. Leaning would make the second flow hugely negative.
        lean[edges[:-1:2] == 0] = 0.0
        exponents = amounts.astype(float)
        exponents[::2] -= lean
        exponents[1::2] += lean
    return exponents


def _jumps(
    increments: Increments, c: int, key: Key, low: float, high: float, *, opening: bool
) -> Entries:
    """The jumps in (low, high]; with ``opening``, the channel is the one in force at the start."""
    baseline = increments.baselines[key[0]][key[1]]
    first, past = np.searchsorted(baseline.times, [low, high], side="right")
    if opening and first and baseline.times[0] == AT_START:
        first = 0
    factors = slice(*np.searchsorted(baseline.noise_at, [first, past]))
    cross = increments.whitened_cross(*key)
    noise = Noise(
        baseline.noise_at[factors] - first,
        baseline.noise[factors],
        None if cross is None else cross[factors],
    )
    return Entries(
        c,
        EXPONENTIAL_JUMP if baseline.exponential else JUMP,
        baseline.times[first:past],
        jump_terms(increments, key, slice(first, past)),
        noise,
        jumps=np.arange(first, past),
        entry_of_jump=np.arange(past - first),
    )


def _flow(
    increments: Increments, c: int, key: Key | None, edges: NDArray, *, paired: bool
) -> Entries | None:
    """An entry between each two edges, for all but the jumps."""
    steps, table_edges = len(edges) - 1, None
    if steps < 1:
        return None
    nothing = np.zeros((steps, 0)), np.zeros((steps, 0, 0))
    if key is None:
        terms = Terms(np.diff(edges), *nothing)
    elif isinstance(increments.baselines[key[0]][key[1]].smooth, Tabulated):
        # The amounts will be features, which an exposure of one passes on as they are.
        terms, table_edges = Terms(np.ones(steps), *nothing), edges
    else:
        terms = continuous_terms(increments, key, edges)
    if paired:
        terms = Terms(*(magnus_exponents(amounts, edges) for amounts in terms))
    return Entries(c, FLOW, edges[1:], terms, table_edges=table_edges)


def _select(entries: Entries, kept: NDArray) -> Entries:
    """The entries where a mask is set, with their noise and jumps."""
    renumbered = np.cumsum(kept) - 1
    at, size, cross = entries.noise
    factors, jumps = kept[at], kept[entries.entry_of_jump]
    return entries._replace(
        times=entries.times[kept],
        terms=entries.terms.take(kept),
        noise=Noise(
            renumbered[at[factors]], size[factors], None if cross is None else cross[factors]
        ),
        jumps=entries.jumps[jumps],
        entry_of_jump=renumbered[entries.entry_of_jump[jumps]],
        squares=None if entries.squares is None else entries.squares[kept],
    )


def _without_empty(flow: Entries) -> Entries:
    terms = flow.terms
    used = (terms.exposure != 0) | terms.jump.any(axis=1) | terms.mean.any(axis=(1, 2))
    used[flow.entry_of_jump] = True
    return flow if used.all() else _select(flow, used)


def _pool(flow: Entries, jumps: Entries, *, exponential: bool) -> Entries:
    """Add each jump to the flow whose step has it."""
    step, steps = np.searchsorted(flow.times, jumps.times), len(flow.times)
    pairs = zip(flow.terms, jumps.terms, strict=True)
    sizes = jumps.terms.jump
    return flow._replace(
        terms=Terms(*(between + sum_by_step(at, step, steps) for between, at in pairs)),
        noise=_pooled_noise(jumps.noise, step[jumps.noise.at], steps),
        jumps=jumps.jumps,
        entry_of_jump=step,
        squares=None if exponential else sums_of_products(sizes, sizes, step, steps),
    )


def _pooled_noise(noise: Noise, step: NDArray, steps: int) -> Noise:
    """At most one factor for each column of x, with the covariances of all those in a step."""
    covariance = sums_of_products(noise.size, noise.size, step, steps)
    # Columns are scaled first, so that a covariate's unit cannot decide the rank.
    scale = np.sqrt(np.einsum("mxx->mx", covariance))
    scale[scale == 0] = 1.0
    variances, axes = np.linalg.eigh(covariance / scale[:, :, None] / scale[:, None, :])
    at, which = np.nonzero(variances > _NEGLIGIBLE_VARIANCE * variances[:, -1:])
    deviation, axis = np.sqrt(variances[at, which])[:, None], axes[at, :, which]
    cross = None
    if noise.cross is not None:
        with_coefficients = sums_of_products(noise.size, noise.cross, step, steps)
        cross = np.einsum("fx,fxs->fs", axis / scale[at] / deviation, with_coefficients[at])
    return Noise(at, axis * scale[at] * deviation, cross)
