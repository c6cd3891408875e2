"""The time to import msxr, and to the first prediction of a new process."""

import os
import tempfile

from measuring import Timing, in_new_process, line

CLOCK = "from time import perf_counter as now; "
IMPORTS = CLOCK + "a = now(); import xarray; b = now(); import msxr; print(b - a, now() - b)"
FIRST = CLOCK + (
    "import msxr, workload as w; h = msxr.Histories.from_long(w.cohort()); z = w.profiles(1); "
    "a = now(); fit = msxr.cox(h, w.FORMULA); b = now(); fit.predict(z, times=w.TIMES); "
    "print(b - a, now() - b)"
)


def run():
    print("Starting up")
    xarray, own = map(Timing, zip(*(in_new_process(IMPORTS) for _ in range(5)), strict=True))
    line("import xarray", xarray)
    line("import msxr, on top of that", own)
    with tempfile.TemporaryDirectory() as folder:
        for cache in ("cold", "warm"):
            fitting, predicting = in_new_process(
                FIRST, env=os.environ | {"NUMBA_CACHE_DIR": folder}
            )
            line(f"First fit, {cache} compile cache", fitting)
            line(f"First prediction, {cache} compile cache", predicting)
