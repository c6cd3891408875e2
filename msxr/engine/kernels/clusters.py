"""The robust covariance at every stop, without visiting every cluster at every stop.

A cluster's influence on the cells is L + G eta: L through the baselines at fixed coefficients, and
eta its influence on the coefficients. Summed over the clusters, the covariance is

    sum of L L'  +  G (sum of eta eta') G'  +  C G' + G C',  where C is the sum of L eta'.

G and C are carried from leg to leg. The first sum needs the clusters. Each is *visited* only on the
legs where one of its rows begins or ends. Between two visits it is *steady*: its total size r in
each term does not change, so a block of legs takes it from L to ``L @ future + r @ gain``. Being
linear in (L, r), that carries sums of squares too. A steady cluster therefore leaves its squares
in a few nodes of a tree over the legs (see ``blocks``), and these pass them down to the legs.

No row is ever taken out of a sum, so sizes that lie far apart cost no accuracy.
"""

from numpy.typing import NDArray

from ..compiling import bare_kernel, inlined, subroutine
from .blocks import node_of, widest_block
from .cluster_layout import ClusterPlan, ClusterVisits, ClusterWork, Graph, Points
from .lanes import Lanes, as_lanes
from .layout import ZERO, Schedule, Wiring, members
from .legs import Legs, Window, advance, advance_gradient, amounts_of, design_place

_POINTS_AT_ONCE = 32


# Each of the two parts is compiled for a block of profiles in lanes, and for one profile in plain
# numbers, whose windows can be 32 times as long.


@bare_kernel
def baselines_of_block(
    wiring: Wiring, schedule: Schedule, plan: ClusterPlan, raw_legs: Legs, raw: ClusterWork
) -> None:
    """Put the sum of L L' in ``covariance``."""
    legs, work = as_lanes(raw_legs), as_lanes(raw)
    _effects_of_points(wiring, schedule, plan.window, plan.points, legs, work)
    _join_legs(plan.graph, legs.future, work)
    _visit_clusters(plan.graph, plan.visits, work)
    _pass_down(plan.graph, plan.window.slots, work)


@bare_kernel
def baselines_of_one(
    wiring: Wiring, schedule: Schedule, plan: ClusterPlan, legs: Legs, work: ClusterWork
) -> None:
    _effects_of_points(wiring, schedule, plan.window, plan.points, legs, work)
    _join_legs(plan.graph, legs.future, work)
    _visit_clusters(plan.graph, plan.visits, work)
    _pass_down(plan.graph, plan.window.slots, work)


@bare_kernel
def coefficients_of_block(
    wiring: Wiring, schedule: Schedule, plan: ClusterPlan, raw_legs: Legs, raw: ClusterWork
) -> None:
    """Then add the terms with G."""
    _add_coefficients(wiring, schedule, plan, as_lanes(raw_legs), as_lanes(raw))


@bare_kernel
def coefficients_of_one(
    wiring: Wiring, schedule: Schedule, plan: ClusterPlan, legs: Legs, work: ClusterWork
) -> None:
    _add_coefficients(wiring, schedule, plan, legs, work)


@inlined
def _effects_of_points(
    wiring: Wiring,
    schedule: Schedule,
    window: Window,
    points: Points,
    legs: Legs,
    work: ClusterWork,
) -> None:
    """Fill the tree of effects, and each leg's gain."""
    ranged = len(points.steady_term)
    for point, entry in enumerate(points.entry):
        channel, (row, past) = schedule.channel[entry], amounts_of(window, entry)
        cells, effect = members(wiring.cells, channel), work.effect[2 * point]
        for i in range(len(effect)):
            effect[i] = work.zero[0]
        for e in range(past - row):
            x, amount = design_place(wiring, schedule, entry, e), work.zero[0]
            for k in range(wiring.widths[channel]):
                amount += legs.features[x + k] * points.change[point, k]
            for i in range(len(cells)):
                effect[i] += amount * legs.effect[row + e, i]
        if point < ranged:
            gain = work.gain[2 * points.leg[point], points.steady_term[point]]
            for i, cell in enumerate(cells):
                gain[cell] += effect[i]
    # A block that straddles two legs or two terms means nothing, but no part holds one.
    half = 1
    while 2 * half <= ranged:
        for first in range(0, ranged - 2 * half + 1, 2 * half):
            node = node_of(first, 2 * half)
            for i in range(work.effect.shape[1]):
                work.effect[node, i] = work.effect[node - half, i] + work.effect[node + half, i]
        half *= 2


@subroutine
def _join_legs(graph: Graph, future: NDArray, work: ClusterWork) -> None:
    """Fill ``future`` and ``gain`` for every block of legs, from those of its halves."""
    legs, states = len(work.covariance), future.shape[1]
    for leg in range(legs):
        for i in range(states):
            for j in range(states):
                work.future[2 * leg, i, j] = future[leg, i, j]
    half = 1
    while 2 * half <= legs:
        for first in range(0, legs - 2 * half + 1, 2 * half):
            node = node_of(first, 2 * half)
            early, late = node - half, node + half
            for i in range(states):
                for j in range(states):
                    work.future[node, i, j] = work.future[early, i, j]
                advance(graph.ancestors, work.future[late], work.future[node, i], work.spare)
            for term in range(len(graph.steady_channel)):
                gain = work.gain[node, term]
                for cell in range(len(gain)):
                    gain[cell] = work.gain[early, term, cell]
                advance(graph.ancestors, work.future[late], gain, work.spare)
                for cell in range(len(gain)):
                    gain[cell] += work.gain[late, term, cell]
        half *= 2


@subroutine
def _visit_clusters(graph: Graph, visits: ClusterVisits, work: ClusterWork) -> None:
    """Take each cluster's L through the window, leaving its squares on the way."""
    legs, influence, count = len(work.covariance), work.cells, len(visits.leg)
    for visit in range(count):
        cluster, leg = visits.cluster[visit], visits.leg[visit]
        if visit == 0 or visits.cluster[visit - 1] != cluster:
            for cell in range(len(influence)):
                influence[cell] = work.carried[cluster, cell] if len(work.carried) else work.zero[0]
        is_last = visit + 1 == count or visits.cluster[visit + 1] != cluster
        departs = is_last and not len(work.carried)
        if 0 <= leg < legs:
            _cross_block(graph, work, 2 * leg, visits.steady[visit, 0])
            for part in range(visits.parts[visit], visits.parts[visit + 1]):
                _add_part(graph, visits, part, work)
            _add_squares(graph, influence, (work.departed if departs else work.covariance)[leg])
        if departs:
            continue

        first, past = leg + 1, legs if is_last else visits.leg[visit + 1]
        while first < past:
            width = widest_block(first, past)
            node, sizes = node_of(first, width), visits.steady[visit, 1]
            _add_squares(graph, influence, work.squares[node])
            _add_sizes(influence, sizes, work.squares[node])
            _cross_block(graph, work, node, sizes)
            first += width
        if is_last:
            for cell in range(len(influence)):
                work.carried[cluster, cell] = influence[cell]


@inlined
def _cross_block(graph: Graph, work: ClusterWork, node: int, sizes: NDArray) -> None:
    """Take a steady cluster, whose L is in ``work.cells``, across a block of legs."""
    advance(graph.ancestors, work.future[node], work.cells, work.spare)
    for term in range(len(sizes)):
        if sizes[term] != 0.0:
            _add_gain(graph, work, node, term, sizes[term])


@inlined
def _add_gain(graph: Graph, work: ClusterWork, node: int, term: int, size: Lanes) -> None:
    gain = work.gain[node, term]
    for cell in members(graph.cells, graph.steady_channel[term]):
        work.cells[cell] += gain[cell] * size


@inlined
def _add_part(graph: Graph, visits: ClusterVisits, part: int, work: ClusterWork) -> None:
    cells, first = members(graph.cells, visits.channel[part]), visits.first[part]
    while first < visits.past[part]:
        width = widest_block(first, visits.past[part])
        effect = work.effect[node_of(first, width)]
        for i, cell in enumerate(cells):
            work.cells[cell] += effect[i] * visits.size[part]
        first += width


@inlined
def _add_squares(graph: Graph, influence: NDArray, squares: NDArray) -> None:
    for i in range(len(influence)):
        line, factor = squares[i], influence[i]
        for j in members(graph.partners, i):
            line[j] += factor * influence[j]


@inlined
def _add_sizes(influence: NDArray, sizes: NDArray, squares: NDArray) -> None:
    """Add the products of r with L and with itself."""
    cells = len(influence)
    for term in range(len(sizes)):
        if sizes[term] == 0.0:
            continue
        line = squares[cells + term]
        for cell in range(cells):
            line[cell] += influence[cell] * sizes[term]
        for other in range(term + 1):
            if sizes[other] != 0.0:
                line[cells + other] += sizes[term] * sizes[other]


@subroutine
def _pass_down(graph: Graph, slots: NDArray, work: ClusterWork) -> None:
    """Hand each block's squares to its halves, and each leg's to its stop."""
    legs, squares = len(slots), work.squares
    half = widest_block(ZERO, legs) // 2
    while half:
        for first in range(0, legs - 2 * half + 1, 2 * half):
            node = node_of(first, 2 * half)
            for a in range(squares.shape[1]):
                for b in range(a + 1):
                    squares[node - half, a, b] += squares[node, a, b]
            _add_moved(graph, work, squares[node], node - half, squares[node + half])
        half //= 2
    for leg in range(legs):
        if leg:
            _add_moved(graph, work, work.departed[leg - 1], 2 * leg, work.departed[leg])
        if slots[leg] >= 0:
            _add_moved(graph, work, squares[2 * leg], 2 * leg, work.covariance[leg])
            for i in range(len(work.cells)):
                for j in range(i + 1):
                    work.covariance[leg, i, j] += work.departed[leg, i, j]


@subroutine
def _add_moved(graph: Graph, work: ClusterWork, squares: NDArray, node: int, out: NDArray) -> None:
    """Add to ``out`` what squares of (L, r) become across a block. Either may lack r."""
    cells, terms = len(work.cells), len(squares) - len(work.cells)
    for a in range(cells + terms):
        for cell in range(cells):
            work.cells[cell] = squares[max(a, cell), min(a, cell)]
        advance(graph.ancestors, work.future[node], work.cells, work.spare)
        for term in range(terms):
            b = cells + term
            _add_gain(graph, work, node, term, squares[max(a, b), min(a, b)])
        for cell in range(cells):
            work.half[a, cell] = work.cells[cell]
    for a in range(cells):
        for cell in range(cells):
            work.cells[cell] = work.half[cell, a]
        advance(graph.ancestors, work.future[node], work.cells, work.spare)
        for term in range(terms):
            _add_gain(graph, work, node, term, work.half[cells + term, a])
        for cell in range(a + 1):
            out[a, cell] += work.cells[cell]
    for a in range(cells, len(out)):
        for b in range(a + 1):
            out[a, b] += work.half[a, b] if b < cells else squares[a, b]


@inlined
def _add_coefficients(
    wiring: Wiring, schedule: Schedule, plan: ClusterPlan, legs: Legs, work: ClusterWork
) -> None:
    """Carry G and C along the legs, and add their three terms to the covariance."""
    points, gradient, cross = plan.points, work.gradient[0], work.gradient[1]
    done = ZERO
    for leg in range(len(plan.window.slots)):
        advance_gradient(wiring, schedule, plan.window, legs, leg, gradient, work.spare)
        for column in range(len(cross)):
            advance(wiring.ancestors, legs.future[leg], cross[column], work.spare)
        while done < len(points.leg) and points.leg[points.by_leg[done]] == leg:
            # Some points of one channel that follow one another, and fit in the nearest cache.
            first = past = points.by_leg[done]
            channel = schedule.channel[points.entry[first]]
            while past < min(first + _POINTS_AT_ONCE, len(points.leg)):
                if points.leg[past] != leg or schedule.channel[points.entry[past]] != channel:
                    break
                past += 1
            _add_cross(members(wiring.cells, channel), points.cross, first, past, work)
            done += past - first
        if plan.window.slots[leg] >= 0:
            _add_products(plan, gradient, cross, work.cells, work.covariance[leg])


@inlined
def _add_cross(cells: NDArray, cross: NDArray, first: int, past: int, work: ClusterWork) -> None:
    """Add some points' part of C. Each effect that is loaded serves three coefficients."""
    out, last = work.gradient[1], cross.shape[1] - 1
    for i, cell in enumerate(cells):
        for x in range(0, last + 1, 3):
            y, z = min(x + 1, last), min(x + 2, last)
            a, b, c = out[x, cell], out[y, cell], out[z, cell]
            for point in range(first, past):
                effect, row = work.effect[2 * point, i], cross[point]
                a, b, c = a + effect * row[x], b + effect * row[y], c + effect * row[z]
            out[x, cell], out[y, cell], out[z, cell] = a, b, c


@inlined
def _add_products(
    plan: ClusterPlan, gradient: NDArray, cross: NDArray, weighted: NDArray, out: NDArray
) -> None:
    """Add G W' + W G', where W is C plus half of G times the coefficients' covariance."""
    covariance = plan.covariance
    for column in range(len(gradient)):
        for cell in range(len(weighted)):
            # The covariance is symmetric, so its lower triangle can stand for half of it.
            summed = cross[column, cell] + gradient[column, cell] * (covariance[column, column] / 2)
            for other in range(column):
                summed += gradient[other, cell] * covariance[column, other]
            weighted[cell] = summed
        slope = gradient[column]
        for i in range(len(weighted)):
            for j in members(plan.graph.partners, i):
                out[i, j] += slope[i] * weighted[j] + weighted[i] * slope[j]
