"""What a profile's features make of an entry: its amount, and that amount's slopes."""

from numpy.typing import NDArray

from ..compiling import inlined
from .lanes import Lanes, everywhere
from .layout import Schedule, Wiring, Work


@inlined
def dot(features: NDArray, first: int, values: NDArray, width: int) -> Lanes:
    result = everywhere(0.0)
    for k in range(width):
        result += features[first + k] * values[k]
    return result


@inlined
def amount_of(wiring: Wiring, schedule: Schedule, work: Work, entry: int, edge: int) -> Lanes:
    rate = wiring.feature[edge] + schedule.shift[entry]
    amount = work.features[rate] * schedule.exposure[entry]
    for k in range(wiring.widths[schedule.channel[entry]]):
        amount += work.features[rate + 1 + k] * schedule.jump[entry, k]
    return amount


@inlined
def compounding(wiring: Wiring, schedule: Schedule, work: Work, entry: int, edge: int) -> Lanes:
    """What pooled jumps add to a flow beyond their sum, since 1 - a is about exp(-a - a² / 2)."""
    first, width = wiring.feature[edge] + 1, wiring.widths[schedule.channel[entry]]
    result = everywhere(0.0)
    for k in range(width):
        row = schedule.squares[entry, k]
        result += work.features[first + k] * dot(work.features, first, row, width)
    return result * 0.5
