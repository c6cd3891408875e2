"""The derivative of a weighted sum of profiles' results in every jump and coefficient."""

from numpy.typing import NDArray

from ..compiling import bare_kernel
from .lanes import WIDTH, as_lanes, total
from .layout import ZERO, Schedule, Wiring, Work, members
from .steps import backward, begin, forward, restart


@bare_kernel
def derivatives(
    wiring: Wiring,
    schedule: Schedule,
    raw: Work,
    features: NDArray,
    weights: NDArray,
    by_jump: NDArray,
    by_coefficient: NDArray,
) -> None:
    """Add to by_jump (slots, cells, entries, x) and by_coefficient (slots, cells, coefficients).

    Each stop has its own backward sweep to the start.
    """
    work = as_lanes(raw)
    for first in range(0, features.shape[1], WIDTH):
        begin(wiring, work, raw, features, first)
        for lane in range(WIDTH):
            raw.out[0, 0, lane] = weights[first + lane] if first + lane < len(weights) else 0.0
        weight = work.out[0, 0]
        done, end_of_tape = ZERO, ZERO
        for stop in range(len(schedule.stops)):
            slot = schedule.slots[stop]
            for step in range(done, int(schedule.stops[stop])):
                end_of_tape = forward(wiring, schedule, work, step, end_of_tape)
            done, top = int(schedule.stops[stop]), end_of_tape
            restart(work.future)
            for step in range(done - 1, -1, -1):
                top = backward(wiring, schedule, work, step, top)
                for entry in range(schedule.entries[step], schedule.entries[step + 1]):
                    channel = schedule.channel[entry]
                    if not wiring.uncertain[channel]:
                        continue
                    columns = members(wiring.columns, channel)
                    width, mean = wiring.widths[channel], schedule.mean[entry]
                    for e, edge in enumerate(members(wiring.edges, channel)):
                        x = work.features[wiring.feature[edge] + schedule.shift[entry] + 1 :]
                        for c in range(len(columns)):
                            work.slope[c] = x[width + c] * schedule.exposure[entry]
                            for k in range(width):
                                work.slope[c] -= x[k] * mean[k * len(columns) + c]
                        for i, cell in enumerate(members(wiring.cells, channel)):
                            effect = weight * work.effect[schedule.place[entry] + e, i]
                            for k in range(width):
                                by_jump[slot, cell, entry, k] += total(effect * x[k])
                            for c in range(len(columns)):
                                work.gradient[0, cell, columns[c]] += effect * work.slope[c]
            for cell in range(by_coefficient.shape[1]):
                for column in range(by_coefficient.shape[2]):
                    by_coefficient[slot, cell, column] += total(work.gradient[0, cell, column])
                    raw.gradient[0, cell, column, :] = 0.0
