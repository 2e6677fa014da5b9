"""Replicate weights and quantiles beside bare NumPy, svy and R survey."""

import tracemalloc
from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd
from harness import growth, has_r, heading, run_r, seconds
from scipy.sparse import csr_array

import estimata

R_SURVEY = """
suppressMessages(library(survey))
time <- system.time({
  design <- svrepdesign(data = data, weights = ~w, repweights = "rep[0-9]+",
                        type = "successive-difference", mse = TRUE)
  result <- svyby(~y, ~dom, design, svymean)
})[["elapsed"]]
cat(time, coef(result), SE(result)^2)
"""


def sample(rows, replicates, domains):
    random = np.random.default_rng(1)
    table = {"w": random.uniform(20, 200, rows), "dom": random.integers(0, domains, rows)}
    for number in range(1, replicates + 1):
        table[f"rep{number}"] = table["w"] * random.choice([0.3, 1, 1, 1.7], rows)
    psu = random.integers(0, 2_000, rows)
    return pd.DataFrame(table | {"y": random.gamma(3, 4, rows), "h": psu // 20, "psu": psu})


def floor(data):
    """Two sparse products for each column of weights, and no checks."""
    cells = pd.factorize(data["dom"], sort=True)[0], np.arange(len(data))
    count, total = csr_array((np.ones(len(data)), cells)), csr_array((data["y"].to_numpy(), cells))
    columns = [data[name].to_numpy() for name in ("w", *data.filter(like="rep"))]
    means = np.array([total @ weights / (count @ weights) for weights in columns])
    return np.concatenate([means[0], 4 * ((means[1:] - means[0]) ** 2).mean(axis=0)])


def ours(data):
    names = {"response": "y", "domain": "dom", "weights": "w", "replicates": "rep*"}
    table = estimata.estimate("survey", data, replication="sdr", **names)
    return np.concatenate([table["estimate"], table["variance"]])


def with_svy(frame):
    import svy

    weights = svy.SdrWgts(prefix="rep", n_reps=80)
    own = svy.Sample(frame, svy.Design(wgt="w", rep_wgts=weights))
    found = own.estimation.mean("y", by="dom", method="replication", variance_center="estimate")
    table = found.to_polars().to_pandas().sort_values("dom", key=pd.to_numeric)
    return np.concatenate([table["est"], table["se"] ** 2])


def medians(data, **design):
    names = {"response": "y", "domain": "dom", "weights": "w", "statistic": "median"}
    return estimata.estimate("survey", data, **names, **design)


def sort_rows(data):
    return np.lexsort((data["y"].to_numpy(), data["dom"].to_numpy()))


if __name__ == "__main__":
    heading("Means of 500 domains: 500,000 rows with 80 replicate weights")
    data = sample(500_000, 80, 500)
    np.testing.assert_allclose(ours(data), floor(data), rtol=1e-8)
    own = seconds(partial(ours, data), 3)
    print(f"{own * 1000:.0f} ms, {growth(partial(floor, data), partial(ours, data)):.2f} floors")
    tracemalloc.start()
    ours(data)
    peak = tracemalloc.get_traced_memory()[1]
    print(f"memory on top: {peak / data.memory_usage().sum():.2f} tables")
    tracemalloc.stop()
    for name, design in (("single rows", {}), ("clusters", {"stratum": "h", "cluster": "psu"})):
        ratio = growth(partial(sort_rows, data), partial(medians, data, **design), 3)
        print(f"medians with Woodruff's interval, {name}: {ratio:.1f} times sorting the rows")
    if find_spec("svy"):
        import polars

        frame = polars.from_pandas(data)
        np.testing.assert_allclose(with_svy(frame), ours(data), rtol=1e-8)
        print(f"svy, same results: {seconds(partial(with_svy, frame), 1) / own:.1f} times ours")
    else:
        print("svy is not installed, so there is no ratio to it.")
    if has_r("survey"):
        small = sample(50_000, 80, 50)
        theirs, *values = run_r(R_SURVEY, data=small)
        np.testing.assert_allclose(ours(small), values, rtol=1e-8)
        ratio = theirs / seconds(partial(ours, small))
        print(f"R survey, a tenth of the size, same results: {ratio:.0f} times ours")
