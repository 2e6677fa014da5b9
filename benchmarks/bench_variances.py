"""The kinds of `--variance` beside the default, on 100,000 plots in 400 areas."""

import tracemalloc
from functools import partial

from bench_multiphase import DESIGNS, ours
from harness import heading, inventory, seconds

KINDS = ("linearised", "corrected", "jackknife")


def peak(call):
    tracemalloc.start()
    call()
    found = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return found


if __name__ == "__main__":
    heading("Derived variances")
    for name, (shape, options, _) in DESIGNS.items():
        default = partial(ours, inventory(100_000, 400, **shape), **options)
        time, memory = seconds(default), peak(default)
        for kind in KINDS:
            own = partial(default, variance=kind)
            print(
                f"{name}, {kind}: {seconds(own, 5) / time:.1f} times the default's time, "
                f"{peak(own) / memory:.1f} times its peak memory"
            )
