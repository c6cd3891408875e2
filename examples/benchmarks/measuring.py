"""Timing, checking and printing."""

import subprocess
import sys
import timeit
import tracemalloc
from pathlib import Path

import numpy as np


class Timing(float):
    """The median of several times, which remembers their range when it is divided by a count."""

    def __new__(cls, times):
        timing = super().__new__(cls, np.median(times))
        timing.times = np.asarray(times)
        return timing

    def __truediv__(self, other):
        return float(self) / other if isinstance(other, float) else Timing(self.times / other)


def seconds(call, repeat=5):
    """The wall-clock time of several calls."""
    return Timing(timeit.repeat(call, number=1, repeat=repeat))


def megabytes(call):
    """The peak of what the call newly allocates."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def duration(value):
    for unit, size in (("s", 1), ("ms", 1e-3)):
        if value >= size:
            return f"{value / size:.3g} {unit}" if value < 1000 else f"{value:.0f} s"
    return f"{value * 1e6:.3g} µs"


def line(name, value, note=""):
    if isinstance(value, Timing) and len(value.times) > 1:
        note = f"({duration(value.times.min())} to {duration(value.times.max())})  {note}"
    print(f"  {name:<58}{duration(value):>10}  {note}", flush=True)


def beside(name, peer, ours, expected, *, tolerance=1e-6):
    """Print a peer's time as a multiple of ours, having checked its answer."""
    if peer is None:
        print(f"    {name}: not installed", flush=True)
        return
    taken, answer = peer
    if answer is None:
        line(f"  {name}", taken, f"stopped unfinished: over {taken / ours:,.0f} times ours")
        return
    gap = np.abs(np.reshape(answer, np.shape(expected)) - expected).max()
    line(f"  {name}", taken, f"{taken / ours:,.1f} times ours; answers differ by {gap:.0e}")
    if not gap <= tolerance:
        raise AssertionError(f"{name} and msxr disagree by {gap:g}.")


def in_new_process(code, **options):
    """Run Python code beside the benchmarks' modules, and return the numbers that it prints."""
    done = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", code],
        cwd=Path(__file__).parent,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
        **options,
    )
    return [float(word) for word in done.stdout.split()]
