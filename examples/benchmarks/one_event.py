"""What robust errors cost in a Nelson-Aalen curve at every event time, as the rows grow."""

import time

import numpy as np
import pandas as pd

import msxr


def recurrent_events(rows):
    """Three events and a censoring for each subject, at untied times."""
    random, row = np.random.default_rng(0), np.arange(rows)
    table = pd.DataFrame({"id": row // 4, "status": (row % 4 < 3).astype(int)})
    frailty = random.gamma(2, 1 / 2, rows // 4).repeat(4)
    return table.assign(t=pd.Series(random.exponential(frailty)).groupby(table["id"]).cumsum())


def processor_seconds(table, variance):
    began = time.process_time()
    msxr.nelson_aalen(table, id="id", variance=variance).cumulative_hazard()
    return time.process_time() - began


def run():
    processor_seconds(recurrent_events(100), "robust")  # This compiles the kernels.
    print("Nelson-Aalen for recurrent events: the fit, and errors at every event time")
    for rows in (10_000, 100_000, 1_000_000):
        table = recurrent_events(rows)
        pairs = [[processor_seconds(table, v) for v in ("robust", "aalen")] for _ in range(3)]
        robust, plain = np.transpose(pairs)
        least, median, most = np.quantile(robust / plain, [0, 0.5, 1])
        print(
            f"  {rows:>9,} rows: robust {np.median(robust):.2f} s, "
            f"{median:.2f} ({least:.2f} to {most:.2f}) times Aalen's variance"
        )


if __name__ == "__main__":
    run()
