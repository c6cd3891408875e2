"""Processor time of ``msxr.read_table``, as a ratio to that of pandas' own, unchecked readers.

Run it as ``python examples/benchmarks/reading.py [rows]``.
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import msxr

REPEATS = 3


def patients(rows):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "id": np.arange(rows),
            "time": rng.exponential(1_000, rows).round(4),
            "status": rng.integers(0, 2, rows),
            "age": rng.uniform(30, 90, rows).round(1),
            "sex": rng.choice(["F", "M"], rows),
        }
    )


def seconds(read, path):
    started = time.process_time()
    read(path)
    return time.process_time() - started


def run(rows=200_000):
    table = patients(rows)
    with tempfile.TemporaryDirectory() as folder:
        for suffix, write, read in [
            ("csv", table.to_csv, pd.read_csv),
            ("parquet", table.to_parquet, pd.read_parquet),
        ]:
            path = Path(folder, f"patients.{suffix}")
            write(path, index=False)
            msxr.read_table(path)  # The first call also pays for imports.
            ratios = [seconds(msxr.read_table, path) / seconds(read, path) for _ in range(REPEATS)]
            print(
                f"{suffix}, {rows:,} rows: {statistics.median(ratios):.1f} times pandas "
                f"({min(ratios):.1f} to {max(ratios):.1f})"
            )


if __name__ == "__main__":
    run(*map(int, sys.argv[1:]))
