"""Fill the compile cache, so that the test processes do not each compile the same kernels.

`python -m tests.warm` runs the baseline's small studies, which use every model and estimator.
"""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

from dask.system import cpu_count

from tests.baseline.pin import STUDIES
from tests.support import run


def warm(name):
    model, estimators, parameters, grid = STUDIES[name]
    typed = {"model": model, "estimators": estimators, "parameters": parameters, "grid": grid}
    run(typed, replicates=1)


def main():
    started = time.monotonic()
    print("Compiling the kernels that are not cached yet...", end=" ", flush=True)
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(min(cpu_count(), len(STUDIES)), spawn) as pool:
        list(pool.map(warm, STUDIES))
    print(f"{time.monotonic() - started:.0f} s")


if __name__ == "__main__":
    main()
