"""`estimate domain` beside R survey, and how the domain and two-stage families grow."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from harness import growth, has_r, heading, run_r, seconds

import estimata

ENTRY = "domain.ht.regression.population"
SURVEY = """
suppressMessages(library(survey))
data$size <- sum(data$weight)
time <- system.time({
  design <- svydesign(~1, weights = ~weight, fpc = ~size, data = data)
  design <- calibrate(design, ~ x1 + x2, c(sum(totals$N), sum(totals$x1), sum(totals$x2)))
  result <- svyby(~y, ~domain, design, svytotal)
})[["elapsed"]]
cat(time, sum(coef(result)), sum(SE(result)^2))
"""


def sample(rows, domains, strata=1):
    random = np.random.default_rng(1)
    data = pd.DataFrame({name: random.gamma(3, 5, rows) for name in ("x1", "x2")})
    data["y"] = 2 * data["x1"] + data["x2"] + random.normal(0, 5, rows)
    data["domain"] = [f"d{k}" for k in random.integers(domains, size=rows)]
    data["stratum"], data["weight"] = random.integers(strata, size=rows), 20.0
    size = 20 * rows // domains
    labels = [f"d{k}" for k in range(domains)]
    return data, pd.DataFrame({"domain": labels, "N": size, "x1": 15.0 * size, "x2": 15.0 * size})


def ours(data, totals, **options):
    return estimata.estimate(
        "domain",
        data,
        formula="y ~ x1 + x2",
        domain="domain",
        weights="weight",
        totals=totals,
        **options,
    )


def two_stage(clusters):
    random = np.random.default_rng(1)
    frame = pd.DataFrame(
        {"cluster": np.arange(10 * clusters), "x": random.integers(50, 500, 10 * clusters)}
    )
    data = frame.iloc[np.arange(clusters).repeat(20)].assign(m=lambda t: t["x"] + t["cluster"] % 7)
    data["y"] = random.normal(3, 1, clusters).repeat(20) + random.normal(0, 1, len(data))
    names = {"response": "y", "cluster": "cluster", "size": "m", "measure": "x"}
    return partial(estimata.estimate, "twostage", data, frame=frame, **names)


if __name__ == "__main__":
    heading("Domain and two-stage estimates from a DataFrame")
    data, totals = sample(100_000, 500)
    own = seconds(partial(ours, data, totals, entry=ENTRY), 15)
    print(f"{ENTRY}, 100,000 rows, 500 domains: {own * 1000:.1f} ms")
    everything = seconds(partial(ours, data, totals))
    print(f"all eight entries: {everything * 1000:.1f} ms")
    if has_r("survey"):
        theirs, *sums = run_r(SURVEY, data=data, totals=totals)
        np.testing.assert_allclose(
            ours(data, totals, entry=ENTRY)[["estimate", "variance"]].sum(), sums, rtol=1e-8
        )
        print(
            f"survey: {theirs:.1f} s, same results; ratio {theirs / own:.0f} "
            f"({theirs / everything:.0f} for all eight)"
        )
    for strata in (1, 50):
        calls = (
            partial(ours, *sample(100_000 * k, 500 * k, strata), stratum="stratum") for k in (1, 10)
        )
        print(
            f"{strata} strata, all entries, ten times the size: {growth(*calls, 3):.1f} times as "
            "long"
        )
    warnings.filterwarnings("ignore", ".* drawn with probability proportional")
    small, large = two_stage(5_000), two_stage(50_000)
    print(f"two-stage, 100,000 units: {seconds(small) * 1000:.0f} ms")
    print(f"two-stage, ten times the size: {growth(small, large, 3):.1f} times as long")
