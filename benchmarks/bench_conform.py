"""Whole commands beside a bare `check`: a right program, a wrong one, and a repair."""

import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from harness import COMMAND, has_r, heading

IN_R = """estimate <- function(data, ...) {
  N <- tapply(data$N, data$stratum, max); n <- tapply(data$y, data$stratum, length)
  list(estimate = sum(N * tapply(data$y, data$stratum, mean)),
       variance = sum(N^2 * FACTOR / n * tapply(data$y, data$stratum, var)))
}"""
IN_PYTHON = """def estimate(data):
    groups = data.groupby("stratum")
    N, n = groups.N.max(), groups.size()
    return {"estimate": (N * groups.y.mean()).sum(),
            "variance": (N**2 * FACTOR / n * groups.y.var()).sum()}"""
FACTORS = {"right": "(1 - n / N)", "named": "(N - n) / (N - 1)", "with no name": "0.9 ** n"}
SPEC = """format = 2
family = "textbook.two_stage"
[[entry]]
id = "textbook.two_stage.own"
target = "sum(y, unit)"
estimate = "N * mean(T, s1)"
variance = "N**2 * c * var(T, s1) + FACTOR * sum(within, s1)"
variance_requires = ["n >= 2", "m >= 2"]
source = { derived = "a slip" }"""
SLIPS = {"a repair": "N**2 / n**2", "no repair": "(N + 7) / (3 * n + 5) * log(N)"}


def seconds(*words):
    times = []
    for _ in range(3):
        start = time.perf_counter()
        subprocess.run([COMMAND, *words], capture_output=True)
        times.append(time.perf_counter() - start)
    return statistics.median(times)


if __name__ == "__main__":
    heading("Conform and repair")
    bare = seconds("check", "1 == 1")
    print(f"check: {bare:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        for suffix, text in ({"py": IN_PYTHON} | ({"R": IN_R} if has_r("base") else {})).items():
            for name, factor in FACTORS.items():
                (path := Path(folder, f"program.{suffix}")).write_text(
                    text.replace("FACTOR", factor)
                )
                spent = seconds("conform", path, "--entry", "textbook.stratified.total")
                print(f"conform, {suffix}, {name}: {spent / bare:.1f} times")
        for name, factor in SLIPS.items():
            (path := Path(folder, "own.toml")).write_text(SPEC.replace("FACTOR", factor))
            spent = seconds("assess", "textbook.two_stage.own", "--spec", path)
            print(f"assess, {name}: {spent / bare:.1f} times")
