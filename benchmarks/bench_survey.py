"""`estimate survey` beside bare NumPy, svy and R survey, and how it grows."""

from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd
from harness import growth, has_r, heading, run_r, seconds

import estimata

R_SURVEY = """
suppressMessages(library(survey))
time <- system.time({
  design <- svydesign(~psu, strata = ~h, weights = ~w, data = data)
  result <- svyby(~y, ~dom, design, svymean)
})[["elapsed"]]
cat(time, coef(result), SE(result)^2)
"""


def sample(rows, strata, domains):
    """Twenty clusters in each stratum, and rows in random order."""
    random = np.random.default_rng(1)
    psu = random.integers(0, strata * 20, rows)
    columns = {"h": psu // 20, "psu": psu, "w": random.uniform(20, 200, rows)}
    return pd.DataFrame(
        columns | {"dom": random.integers(0, domains, rows), "y": random.gamma(3, 4, rows)}
    )


def floor(data):
    """No checks, no degrees of freedom, and this one design."""
    area, psu = pd.factorize(data["dom"], sort=True)[0], pd.factorize(data["psu"])[0]
    weight, y = data["w"].to_numpy(), data["y"].to_numpy()
    size = np.bincount(area, weight)
    mean, areas = np.bincount(area, weight * y) / size, len(size)
    stratum = np.zeros(psu.max() + 1, int)
    stratum[psu] = data["h"]
    cell, keys = pd.factorize(psu * areas + area)
    totals = np.bincount(cell, weight * (y - mean[area]) / size[area])
    cell, keys = pd.factorize(stratum[keys // areas] * areas + keys % areas)
    n = np.bincount(stratum)[keys // areas]
    spread = np.bincount(cell, totals * totals) - np.bincount(cell, totals) ** 2 / n
    return np.concatenate([mean, np.bincount(keys % areas, n / (n - 1) * spread)])


def ours(data):
    names = {"response": "y", "domain": "dom", "weights": "w", "stratum": "h", "cluster": "psu"}
    table = estimata.estimate("survey", data, **names)
    return np.concatenate([table["estimate"], table["variance"]])


def with_svy(frame):
    import svy

    design = svy.Design(stratum="h", psu="psu", wgt="w")
    table = svy.Sample(frame, design).estimation.mean("y", by="dom").to_polars().to_pandas()
    table = table.sort_values("dom", key=pd.to_numeric)
    return np.concatenate([table["est"], table["se"] ** 2])


if __name__ == "__main__":
    heading("Means of 500 domains with their variances: a million rows in 500 strata")
    data = sample(1_000_000, 500, 500)
    np.testing.assert_allclose(ours(data), floor(data), rtol=1e-8)
    own = seconds(partial(ours, data))
    print(f"{own * 1000:.0f} ms, {growth(partial(floor, data), partial(ours, data)):.2f} floors")
    large = sample(10_000_000, 500, 5_000)
    for name, job in (("ours", ours), ("the floor", floor)):
        ratio = growth(partial(job, data), partial(job, large), 3)
        print(f"ten times the rows and domains, {name}: {ratio:.1f} times as long")
    if find_spec("svy"):
        import polars

        frame = polars.from_pandas(data)
        np.testing.assert_allclose(with_svy(frame), ours(data), rtol=1e-8)
        print(f"svy, same results: {seconds(partial(with_svy, frame), 1) / own:.0f} times ours")
    else:
        print("svy is not installed, so there is no ratio to it.")
    if has_r("survey"):
        small = sample(100_000, 50, 50)
        theirs, *values = run_r(R_SURVEY, data=small)
        np.testing.assert_allclose(ours(small), values, rtol=1e-8)
        ratio = theirs / seconds(partial(ours, small))
        print(f"R survey, a tenth of the size, same results: {ratio:.0f} times ours")
