"""From a system to the kernels' wiring: what can reach what, so that the rest is skipped."""

import numpy as np
from numpy.typing import NDArray

from .increments import Increments
from .kernels.layout import INDEX, Lists, Wiring
from .system import Channel, System


def _marked(mask: NDArray) -> Lists:
    """For each row of a mask, the columns that are set."""
    bounds = np.concatenate([[0], np.cumsum(mask.sum(axis=1))])
    return Lists(bounds.astype(INDEX), np.nonzero(mask)[1].astype(INDEX))


def wire(increments: Increments, system: System) -> tuple[Wiring, list[Channel]]:
    """The wiring, and the channels that it keeps: those that some row can reach."""
    size = system.initial.shape[1]
    # The extra last state takes the ends that are NONE.
    sources, targets = np.zeros((2, len(system.channels), size + 1), dtype=bool)
    reach = np.eye(size + 1, dtype=bool)
    for c, channel in enumerate(system.channels):
        for edge in channel.edges:
            for source in edge.source:
                sources[c, source] = True
                for target in edge.target:
                    targets[c, target] = reach[source, target] = True
    reach = reach[:size, :size]
    for state in range(size):
        reach |= reach[:, state, None] & reach[state]

    rows = sources[:, :size] @ ((system.initial != 0) @ reach).T
    kept = np.flatnonzero(rows.any(axis=1))
    channels = [system.channels[c] for c in kept]
    rows, states = rows[kept], targets[kept, :size] @ reach
    cells = (rows[:, :, None] & states[:, None, :]).reshape(len(kept), system.initial.size)

    columns = np.zeros((len(kept), increments.root.shape[1]), dtype=bool)
    widths = np.zeros(len(kept), dtype=INDEX)
    crossed = False
    for c, channel in enumerate(channels):
        if channel.baseline is not None:
            stratum, group = channel.baseline
            columns[c, increments.whitened[group].support] = True
            baseline = increments.baselines[stratum][group]
            widths[c] = baseline.jumps.shape[1]
            crossed |= baseline.cross is not None

    edges = [edge for channel in channels for edge in channel.edges]
    bounds = np.cumsum([0, *(len(channel.edges) for channel in channels)])
    ends = np.array([edge.source + edge.target for edge in edges], dtype=int).reshape(-1, 4)
    alive = np.ascontiguousarray(np.tile(cells.T @ columns, 2 if crossed else 1))
    wiring = Wiring(
        initial=np.array(system.initial, dtype=float, order="C"),
        ends=(ends % (size + 1)).astype(INDEX),
        feature=np.array([edge.feature for edge in edges], dtype=INDEX),
        norm=np.array([edge.norm for edge in edges]),
        widths=widths,
        edges=Lists(bounds.astype(INDEX), np.arange(len(edges), dtype=INDEX)),
        columns=_marked(columns),
        rows=_marked(rows),
        states=_marked(states),
        cells=_marked(cells),
        ancestors=_marked(reach.T),
        live=_marked(alive),
        alive=alive,
        outputs=_marked(system.readout != 0),
        readout=np.array(system.readout, dtype=float, order="C"),
    )
    return wiring, channels
