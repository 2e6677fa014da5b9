"""A declared two-stage design against bare NumPy, and a sum over pairs against sorting."""

from pathlib import Path

import numpy as np
import pandas as pd
from harness import growth, heading, seconds

import estimata

DESIGNS = Path(__file__).parent.parent / "tests" / "designs"


def homes(rows):
    """Ten homes in a village and 100 villages in a stratum, in random order."""
    random = np.random.default_rng(1)
    village = random.permutation(rows) // 10
    columns = {"stratum": village // 100, "village": village % 100, "y": random.normal(9, 3, rows)}
    return pd.DataFrame(columns | {"N": 500.0, "M": 20.0 + village % 7})


def bare(table):
    """It numbers the labels by hashing, and checks nothing."""
    stratum = pd.factorize(table["stratum"].to_numpy())[0]
    labels, y = table["village"].to_numpy(), table["y"].to_numpy()
    village, names = pd.factorize(stratum * (labels.max() + 1) + labels)
    row = np.zeros(len(names), np.intp)
    row[village] = np.arange(len(table))
    home, size, count = stratum[row], table["M"].to_numpy()[row], table["N"].to_numpy()[row]
    m, n = np.bincount(village), np.bincount(home)[home]
    mean = np.bincount(village, y) / m
    within = np.bincount(village, (y - mean[village]) ** 2) / (m - 1)
    total = size * mean
    between = (total - np.bincount(home, total)[home] / n) ** 2 / (n - 1)
    variance = count**2 * (1 / n - 1 / count) * between + count / n * size * (size / m - 1) * within
    return (count / n * total).sum(), variance.sum()


def ours(table):
    result = estimata.estimate("villages", table, spec=DESIGNS / "villages.toml")
    return result.estimate[0], result.variance[0]


def gini(table):
    return estimata.estimate("textbook", table, entry="textbook.income.gini").estimate[0]


def incomes(rows):
    return pd.DataFrame({"y": np.random.default_rng(1).gamma(2, 20, rows), "N": 100.0 * rows})


if __name__ == "__main__":
    heading("Declared designs")
    small, large = homes(100_000), homes(1_000_000)
    assert np.allclose(ours(large), bare(large), rtol=1e-9)
    own, plain = seconds(lambda: ours(large)), seconds(lambda: bare(large))
    print(f"a million rows: {own:.3f} s, {own / plain:.2f} times bare NumPy")
    ratio = growth(lambda: ours(small), lambda: ours(large))
    print(f"ten times the rows: {ratio:.1f} times the time")
    few, many = incomes(100_000), incomes(1_000_000)
    ratio = growth(lambda: np.argsort(many["y"].to_numpy()), lambda: gini(many), 3)
    print(f"Gini's index with its variance, a million rows: {ratio:.1f} times sorting them")
    print(
        f"ten times the rows: {growth(lambda: gini(few), lambda: gini(many), 3):.1f} times the time"
    )
