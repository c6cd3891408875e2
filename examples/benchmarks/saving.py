"""A million profiles saved to netCDF, against computing them plus writing as many raw bytes."""

import os
import re
import tempfile
from pathlib import Path

import numpy as np
from measuring import Timing, in_new_process, line, seconds
from workload import FORMULA, TIMES, cohort, profiles

import msxr


def raw_write(path, size):
    block = np.random.default_rng(0).bytes(2**23)
    with open(path, "wb") as file:
        for first in range(0, size, len(block)):
            file.write(block[: size - first])
        file.flush()
        os.fsync(file.fileno())


def peak_bytes():
    """NaN outside Linux. getrusage would report the parent's peak if that were higher."""
    status = Path("/proc/self/status")
    return (
        1024 * int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1])
        if status.exists()
        else np.nan
    )


def measure(count):
    """Prints the file's size, the peak memory, and three times each to save, compute and write."""
    fit = msxr.cox(msxr.Histories.from_long(cohort()), FORMULA)
    fit.predict(profiles(1), times=TIMES)
    result = fit.predict(profiles(count), times=TIMES, from_state="Tx")
    saving, writing = [], []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "result.nc")
        for _ in range(3):
            saving.append(seconds(lambda: result.msxr.save(path, progress=False), 1))
            size = path.stat().st_size
            path.unlink()
            writing.append(seconds(lambda size=size: raw_write(path, size), 1))
            path.unlink()
    computing = seconds(result.improper.any().compute, 3)
    print(size, peak_bytes(), *saving, *computing.times, *writing)


def run():
    print("Saving to netCDF: one starting state, 20 times, with errors")
    for count in (100_000, 1_000_000):
        code = f"import saving; saving.measure({count})"
        size, peak, *times = in_new_process(code)
        saved, computed, written = map(Timing, np.reshape(times, (3, -1)))
        ratio = saved / (computed + written)
        line(f"{count:,} profiles, {size / 1e9:.2f} GB", saved, f"{ratio:.2f} times the next two")
        line("  computing alone", computed)
        line("  a raw write of as many bytes, flushed to disk", written)
        print(f"    peak memory {peak / 2**20:.0f} MiB")
