"""Timing, R, and the synthetic inventory that the benchmarks share."""

import os
import platform
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

COMMAND = Path(sys.executable).with_name("estimata")
REGRESSORS = ["x1", "x2", "x3", "x4", "x5"]
FORMULA = "y ~ " + " + ".join(REGRESSORS)


def heading(title: str) -> None:
    print(f"\n== {title} ({os.cpu_count()} cores, Python {platform.python_version()})")


def seconds(call: Callable[[], object], repeats: int = 7) -> float:
    """The median, after one call that pays for imports."""
    call()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def growth(small: Callable[[], object], large: Callable[[], object], rounds: int = 5) -> float:
    """The median ratio of times. The two take turns, so that a busy moment hits both."""
    return statistics.median(seconds(large, 1) / seconds(small, 3) for _ in range(rounds))


def process_seconds(commands: list[list[object]], rounds: int) -> list[list[float]]:
    """The commands take turns. Bytecode is cached, as it is after an install."""
    times = []
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
        for command in commands * (rounds + 1):
            start = time.perf_counter()
            subprocess.run([*map(str, command)], check=True, capture_output=True, env=environment)
            times.append(time.perf_counter() - start)
    return np.reshape(times, (-1, len(commands)))[1:].tolist()


def has_r(package: str) -> bool:
    probe = ["Rscript", "-e", f"library({package})"]
    found = (
        bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode
    )
    if not found:
        print(f"R with {package} is not installed, so there is no ratio to it.")
    return found


def run_r(script: str, **tables: pd.DataFrame) -> list[float]:
    """Runs the script with the tables loaded under their names. Returns the numbers it prints."""
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            table.to_csv(Path(folder) / f"{name}.csv", index=False)
        loading = "".join(f'{name} <- read.csv("{name}.csv")\n' for name in tables)
        (Path(folder) / "run.R").write_text(f"options(digits = 15)\n{loading}{script}")
        done = subprocess.run(["Rscript", "run.R"], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return [float(word) for word in done.stdout.split()]


def inventory(plots: int, areas: int, *, size: int = 1, three: bool = False) -> pd.DataFrame:
    """A tenth are field plots. Clusters of `size` plots come in random order of area and phase."""
    random = np.random.default_rng(1)
    clusters = plots // size
    number = random.permutation(clusters)
    rank = number // areas % 10
    phase = np.where(rank == 0, 2, np.where(three & (rank >= 4), 0, 1)).repeat(size)
    table = pd.DataFrame({name: random.normal(20, 5, plots) for name in REGRESSORS})
    table["y"] = np.where(phase == 2, table.sum(axis=1) * 3 + random.normal(0, 20, plots), np.nan)
    table["phase"] = phase
    table["area"] = (
        pd.Series([f"a{k}" for k in range(areas)]).take((number % areas).repeat(size)).array
    )
    if size > 1:
        table["cluster"] = np.arange(clusters).repeat(size)
    return table
