"""How each family's time grows when one dimension at a time is ten times as large.

An exponent of 1 is growth in proportion, and 0 is none. The arguments choose among the jobs.
"""

import sys
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import heading, seconds

import estimata

BASE = {"rows": 50_000, "strata": 20, "clusters": 1_000, "domains": 20}
BASE |= {"categories": 10, "responses": 2, "regressors": 3}
DESIGNS = Path(__file__).parent.parent / "tests" / "designs"


def sample(size):
    random, rows = np.random.default_rng(1), size["rows"]
    cluster = random.permutation(rows) % size["clusters"]
    table = {"cluster": cluster, "stratum": cluster % size["strata"], "w": 20.0}
    table["domain"] = random.integers(size["domains"], size=rows)
    table["cell"] = pd.Categorical.from_codes(
        random.integers(size["categories"], size=rows), [f"c{k}" for k in range(size["categories"])]
    )
    table |= {f"x{k}": random.gamma(3, 5, rows) for k in range(size["regressors"])}
    table |= {f"y{k}": random.normal(50, 9, rows) for k in range(size["responses"])}
    return pd.DataFrame(table), list(table)[5 : 5 + size["regressors"]]


def totals(data, regressors):
    """The sample's own, of everyone and of each domain."""
    cells = pd.crosstab(data["domain"], data["cell"]).add_prefix("cell=")
    return 21 * data.assign(N=1).groupby("domain")[["N", *regressors]].sum().join(cells)


def survey(data, regressors, *, calibrated=False, **options):
    options |= {name: name for name in ("stratum", "cluster", "domain")}
    options.setdefault("response", [*data.filter(like="y")])
    if calibrated:
        options["totals"] = totals(data, regressors).sum().to_frame().T
        options["calibrate"] = " + ".join(["cell", *regressors])
    return partial(estimata.estimate, "survey", data, weights="w", **options)


def domain(data, regressors):
    options = {name: name for name in ("stratum", "cluster", "domain")}
    options["formula"] = f"y0 ~ {' + '.join(['cell', *regressors])}"
    known = totals(data, regressors).reset_index()
    return partial(estimata.estimate, "domain", data, weights="w", totals=known, **options)


def multiphase(data, regressors):
    in_field = data["cluster"] % 4 == 0
    data = data.assign(phase=1 + in_field, y0=data["y0"].where(in_field))
    data["area"] = data["cluster"] // 4 % data["domain"].nunique()
    options = {"formula": f"y0 ~ {' + '.join(['cell', *regressors])}", "cluster": "cluster"}
    return partial(estimata.estimate, "multiphase", data, phase="phase", area="area", **options)


def two_stage(data, _):
    frame = pd.DataFrame({"cluster": np.arange(10 * data["cluster"].nunique())})
    frame["x"] = 1_000 + frame["cluster"] % 91
    data = data.assign(m=1_000 + data["cluster"] % 91 + data["cluster"] % 7)
    data["y0"] += data["cluster"] % 5
    names = {"response": "y0", "cluster": "cluster", "size": "m", "measure": "x"}
    return partial(estimata.estimate, "twostage", data, frame=frame, **names)


def declared(data, _):
    data = data.assign(village=data["cluster"], y=data["y0"], N=5_000, M=2_000)
    return partial(
        estimata.estimate, "villages", data, spec=DESIGNS / "villages.toml", domain="domain"
    )


def declared_fit(data, regressors):
    """Post-stratification, and a regression on a vector."""
    data = data.assign(y=data["y0"], Ng=data.groupby("cell")["w"].transform("sum"))
    known = {"N": data["w"].sum(), "X": [*21 * data[regressors].sum()]}
    spec, columns = DESIGNS / "cells.toml", {"x": regressors}
    return partial(estimata.estimate, "cells", data, spec=spec, set=known, column=columns)


JOBS = {
    "survey": (survey, "rows strata clusters domains responses"),
    "shares": (partial(survey, response="cell"), "rows strata clusters domains categories"),
    "medians": (partial(survey, statistic="median"), "rows strata clusters domains responses"),
    "calibrated": (partial(survey, calibrated=True), " ".join(BASE)),
    "raked": (partial(survey, calibrated=True, raking=True), " ".join(BASE)),
    "domain": (domain, "rows strata clusters domains categories regressors"),
    "multiphase": (multiphase, "rows clusters domains categories regressors"),
    "twostage": (two_stage, "rows clusters"),
    "declared": (declared, "rows strata clusters domains"),
    "declared fit": (declared_fit, "rows categories regressors"),
}

if __name__ == "__main__":
    heading(f"Exponents of growth, from {BASE}")
    warnings.simplefilter("ignore", estimata.EstimataWarning)
    for name in sys.argv[1:] or JOBS:
        job, dimensions = JOBS[name]
        base = seconds(job(*sample(BASE)), 3)
        print(f"{name}: {base * 1000:.0f} ms")
        for dimension in dimensions.split():
            larger = job(*sample(BASE | {dimension: 10 * BASE[dimension]}))
            exponent = np.log10(seconds(larger, 1) / base)
            tracemalloc.start()
            larger()
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            print(f"  {dimension}: {exponent:.2f}, with {peak / 1e6:.0f} MB", flush=True)
