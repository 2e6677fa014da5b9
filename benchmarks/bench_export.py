"""Exported code for a stratified two-stage total, beside `estimate` and R's survey."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import growth, has_r, heading, run_r, seconds

import estimata

SPEC = """format = 2
family = "villages"
[design]
levels = ["stratum", "village", "home"]
data = { y = "home" }
draw.s1 = { kind = "srs", level = "village", per = "stratum", size = "n", out_of = "N" }
draw.s2 = { kind = "srs", level = "home", per = "village", inside = "s1", size = "m", out_of = "M" }
[[entry]]
id = "villages.total"
target = "sum(y, home)"
let.T = "M * mean(y, s2, per=village)"
let.V = "M**2 * (1/m - 1/M) * var(y, s2, per=village)"
estimate = "sum(N / n * T, s1)"
variance = "sum(N**2 * (1/n - 1/N) * var(T, s1, per=stratum), stratum) + sum(N / n * V, s1)"
variance_requires = ["n >= 2", "m >= 2"]
source = { derived = "two stages" }
"""
TIMED = """
timed <- function(rows) median(replicate(3, system.time(estimate(rows))[["elapsed"]]))
data$home <- seq_len(nrow(data))
theirs <- system.time({
  design <- survey::svydesign(~village + home, strata = ~stratum, fpc = ~N + M, data = data)
  total <- survey::svytotal(~y, design)
})[["elapsed"]]
stopifnot(all.equal(estimate(data)$variance, as.numeric(vcov(total))))
cat(timed(data), theirs, timed(large))
"""


def sample(rows):
    random = np.random.default_rng(1)
    village = random.permutation(rows) // 20
    columns = {"stratum": village // 50, "village": village, "y": random.normal(50, 10, rows)}
    return pd.DataFrame(columns).assign(N=400, M=100 + village % 30)


if __name__ == "__main__":
    heading("Exported code")
    small, large, names = sample(100_000), sample(1_000_000), {}
    with tempfile.TemporaryDirectory() as folder:
        (spec := Path(folder, "villages.toml")).write_text(SPEC)
        exec(estimata.export("villages.total", to="python", spec=spec), names)
        in_r, exported = estimata.export("villages.total", to="r", spec=spec), names["estimate"]
        wanted = estimata.estimate("villages", large, spec=spec)["variance"][0]
        assert np.isclose(exported(large)["variance"], wanted, rtol=1e-9)
        ours = seconds(lambda: estimata.estimate("villages", large, spec=spec))
    spent = seconds(lambda: exported(large))
    print(f"Python, a million rows: {spent:.2f} s, {spent / ours:.1f} times estimate")
    print(
        f"ten times the rows: {growth(lambda: exported(small), lambda: exported(large)):.1f} times"
    )
    huge = sample(10_000_000)
    print(f"and ten times again: {growth(lambda: exported(large), lambda: exported(huge), 1):.1f}")
    if has_r("survey"):
        # On a million rows, survey takes over ten minutes.
        few, theirs, own = run_r(in_r + TIMED, data=small, large=large)
        print(f"R, a million rows: {own:.2f} s. At 100,000, survey over ours: {theirs / few:.0f}")
        print(f"ten times the rows: {own / few:.1f} times")
