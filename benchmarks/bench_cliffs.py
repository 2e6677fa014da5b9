"""Jobs beside the tuned paths: many post-strata, joint probabilities, a large population."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import COMMAND, FORMULA, growth, has_r, heading, inventory, process_seconds

import estimata

R_SURVEY = """
suppressMessages(library(survey))
data <- read.csv("cells.csv")
known <- read.csv("totals.csv", check.names = FALSE)[-1]
counts <- data.frame(cell = sub("cell=", "", names(known)), Freq = unlist(known))
design <- postStratify(svydesign(~psu, strata = ~h, weights = ~w, data = data), ~cell, counts)
write.csv(svyby(~y, ~dom, design, svymean), "theirs.csv")
"""
STUDY = """
format = 2
family = "textbook.{family}"
[[study]]
id = "own"
entries = ["textbook.{family}.{entry}"]
setup = {{ kind = "population", file = "{count}.csv", {setup} }}
"""
SETUPS = {
    "stratified.total": 'set = { n = 25 }, domain = "dom"',
    "poisson.total": 'domain = "dom"',
    "replacement.hansen_hurwitz": 'set = { n = 500 }, column = { p = "share" }, domain = "dom"',
    "double.regression": "set = { n1 = 500, n2 = 100 }",
}
random = np.random.default_rng(0)


def ratio_of(first, second, rounds=3):
    times = np.array(process_seconds([first, second], rounds))
    return np.median(times[:, 0] / times[:, 1])


def post_strata():
    rows = np.arange(20_000)
    data = pd.DataFrame(
        {"h": rows // 100, "psu": rows // 5, "w": random.uniform(30, 90, len(rows))}
    )
    data["y"], data["dom"] = random.normal(10, 3, len(rows)), random.integers(50, size=len(rows))
    data["cell"] = [f"c{k}" for k in random.integers(300, size=len(rows))]
    data.to_csv("cells.csv", index=False)
    known = data.groupby("cell")["w"].sum() * random.uniform(0.9, 1.1, 300)
    pd.DataFrame([{"N": known.sum(), **known.add_prefix("cell=")}]).to_csv(
        "totals.csv", index=False
    )
    Path("cells.R").write_text(R_SURVEY)
    flags = "--response y --weights w --stratum h --cluster psu --domain dom --calibrate cell"
    ours = [COMMAND, "estimate", "survey", "cells.csv", *flags.split(), "--totals", "totals.csv"]
    ratio = ratio_of([*ours, "--out", "ours.csv"], ["Rscript", "cells.R"])
    np.testing.assert_allclose(
        *(pd.read_csv(f"{own}.csv")["se"] for own in ("ours", "theirs")), 1e-8
    )
    print(f"300 post-strata, 20,000 rows, 50 domains: {ratio:.2f} times R survey, same results")


def joint_probabilities():
    chances = random.uniform(0.05, 0.3, 3_000).round(3)
    joint = np.outer(chances, chances)
    np.fill_diagonal(joint, chances)
    pd.DataFrame(joint).add_prefix("u").to_csv("joint.csv", index=False, float_format="%.6f")
    pd.DataFrame({"y": random.normal(10, 2, 3_000), "p": chances}).to_csv("units.csv", index=False)
    ours = [COMMAND, "estimate", "textbook.unequal", "units.csv", "--set", "pp=joint.csv"]
    ratio = ratio_of(ours, [sys.executable, "-c", "import pandas; pandas.read_csv('joint.csv')"])
    print(f"joint probabilities of 3,000 units: {ratio:.2f} times pandas reading them")


def large_population():
    counts = (1_000_000, 10_000)
    for count in counts:
        table = {"stratum": np.arange(count) % 20, "dom": random.integers(20, size=count)}
        x = random.uniform(1, 9, count).round(2)
        table |= {"x": x, "y": (x * random.gamma(2, 1, count)).round(2)}
        table |= {"share": x / x.sum(), "p": 500 * x / x.sum()}
        pd.DataFrame(table).to_csv(f"{count}.csv", index=False)
    for name, setup in SETUPS.items():
        family, entry = name.split(".")
        for count in counts:
            study = STUDY.format(family=family, entry=entry, count=count, setup=setup)
            Path(f"{count}.toml").write_text(study)
        ratio = ratio_of(*([COMMAND, "simulate", f"{n}.toml", "--runs", 20_000] for n in counts), 1)
        print(f"{name}, 20,000 samples of 500 from a million units: {ratio:.2f} times from 10,000")


def busy_cores():
    from threadpoolctl import threadpool_limits

    options = {"formula": FORMULA, "phase": "phase", "area": "area"}
    once = partial(estimata.estimate, "multiphase", inventory(100_000, 400), **options)

    def job():
        """One call is about as long as the scheduler's turn, so it would measure luck."""
        for _ in range(10):
            once()

    def with_one_thread():
        with threadpool_limits(1):
            job()

    others = [
        subprocess.Popen([sys.executable, "-c", "while 1: pass"]) for _ in range(os.cpu_count())
    ]
    try:
        print(
            f"100,000 plots on busy cores: {growth(with_one_thread, job):.2f} times with one thread"
        )
    finally:
        for other in others:
            other.kill()


if __name__ == "__main__":
    heading("Beside the tuned paths")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for job in (
            *[post_strata] * has_r("survey"),
            joint_probabilities,
            large_population,
            busy_cores,
        ):
            job()
