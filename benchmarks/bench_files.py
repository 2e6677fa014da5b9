"""From the file to the result, as whole processes; and the estimate alone, against bare NumPy."""

import statistics
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import COMMAND, FORMULA, REGRESSORS, growth, heading, process_seconds

import estimata

FLAGS = ["--formula", FORMULA, "--phase", "phase", "--area", "area"]


def inventory(plots, areas):
    """A tenth are field plots, at least three in each area. Values are rounded as in a file."""
    random = np.random.default_rng(1)
    values, area = random.gamma(3, 4, (plots, 5)), random.integers(0, areas, plots)
    area[: 3 * areas] = np.repeat(np.arange(areas), 3)
    y = values @ np.arange(1, 6) + random.normal(0, 8, areas)[area] + random.normal(0, 25, plots)
    field = np.arange(plots) < plots // 10
    return pd.DataFrame(values.round(3), columns=REGRESSORS).assign(
        y=np.where(field, y.round(2), np.nan),
        phase=1 + field,
        area=pd.Series(area).map("a{:05d}".format),
    )


def floor(table):
    """The extended estimate and its variance for every area: one type of three, and no checks."""
    area, labels = pd.factorize(table["area"])
    count, field = len(labels), (table["phase"] == 2).to_numpy()
    z = np.column_stack([np.ones(len(table)), *(table[name] for name in REGRESSORS)])

    def sums(columns, codes):
        return np.column_stack([np.bincount(codes, column, count) for column in columns.T])

    def outer(a, b):
        return (a[:, :, None] * b[:, None, :]).reshape(len(a), -1)

    n1 = np.bincount(area)
    means = sums(z, area) / n1[:, None]
    z2, y, area2 = z[field], table["y"].to_numpy()[field], area[field]
    inverse = np.linalg.inv(z2.T @ z2)
    beta = inverse @ z2.T @ y
    residual, totals = y - z2 @ beta, sums(z2, area2)
    lever = totals @ inverse
    pivot = np.bincount(area2, minlength=count) - (lever * totals).sum(1)
    shift = np.bincount(area2, residual, count) / pivot
    theta, own = beta - lever * shift[:, None], (1 - (means * lever).sum(1)) / pivot
    left = means @ inverse - lever * own[:, None]
    both, right = np.column_stack([z2, residual]), np.column_stack([beta - theta, np.ones(count)])
    rows, weights = outer(z2, both), outer(left, right)
    variance = (weights @ (rows.T @ rows) * weights).sum(1)
    a, e = (z2 * left[area2]).sum(1), (both * right[area2]).sum(1)
    variance += np.bincount(area2, ((a + own[area2]) * (e - shift[area2])) ** 2 - (a * e) ** 2)
    variance += np.bincount(area, ((z - means[area]) * theta[area]).sum(1) ** 2) / n1 / (n1 - 1)
    estimate = (means * theta).sum(1) + shift
    return pd.DataFrame({"estimate": estimate, "variance": variance}, labels).sort_index()


def ours(table):
    return estimata.estimate("multiphase", table, formula=FORMULA, phase="phase", area="area")


def report(job, base, own, rounds):
    times = process_seconds([base, own], rounds)
    ratio = statistics.median(b / a for a, b in times)
    print(f"{job}: {statistics.median(b for _, b in times):.2f} s, ratio {ratio:.2f}")


if __name__ == "__main__":
    heading("From the file")
    with tempfile.TemporaryDirectory() as folder:
        inventory(1_000_000, 4_000).to_csv(path := Path(folder) / "plots.csv", index=False)
        reading = f"import pandas; pandas.read_csv({str(path)!r}, engine='pyarrow')"
        job = [COMMAND, "estimate", "multiphase", path, *FLAGS]
        report("a million plots in 4,000 areas", [sys.executable, "-c", reading], job, 7)
    imports = [sys.executable, "-c", "import pandas, typer; from pydantic import BaseModel"]
    report("the example", imports, [COMMAND, "estimate", "multiphase", "--example"], 11)
    table = inventory(100_000, 400)
    extended = ours(table).query("type == 'extended'")
    np.testing.assert_allclose(extended[["estimate", "variance"]], floor(table), rtol=1e-8)
    ratio = growth(partial(floor, table), partial(ours, table), 15)
    print(f"100,000 plots in 400 areas, in memory: {ratio:.2f} times the floor")
