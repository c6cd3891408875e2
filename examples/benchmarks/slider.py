"""The delay from a move of a slider to its picture, in the kernel, on ten million profiles."""

import time

import numpy as np
import workload

import msxr


def lazy_result():
    fit = msxr.cox(msxr.Histories.from_long(workload.cohort()), workload.FORMULA)
    sizes = dict(zip(workload.COVARIATES, [100, 10, 10, 100, 5, 2], strict=True))
    grid = msxr.grid(**{name: np.linspace(-1, 1, size).round(3) for name, size in sizes.items()})
    return fit.predict(grid, times=workload.TIMES, from_state="Tx")


def delays(slider):
    """Wall-clock and processor seconds for each of a run of moves."""
    seconds = []
    for position in [*range(len(slider.options))][:20]:
        wall, processor = time.perf_counter(), time.process_time()
        slider.index = position
        seconds.append((time.perf_counter() - wall, time.process_time() - processor))
    return np.array(seconds)


def run():
    print("A slider of explore(), from move to picture: median (range) in ms")
    result = lazy_result()
    for view in ("curves", "heatmap"):
        *sliders, _, picture, message = result.msxr.explore(view=view).children
        wall, processor = 1e3 * delays(sliders[1 if view == "heatmap" else 0]).T
        assert picture.value, message.value
        print(
            f"  {view:<10}{np.median(wall):.0f} ({wall.min():.0f} to {wall.max():.0f}); "
            f"processor time {np.median(processor):.0f}"
        )


if __name__ == "__main__":
    run()
