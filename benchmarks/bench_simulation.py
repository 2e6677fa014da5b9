"""`simulate` per replicate, beside a loop over maSAE on the same samples."""

import os
import subprocess
import time

import numpy as np
import pandas as pd
from harness import COMMAND, has_r, heading, run_r, seconds

import estimata
from estimata.families.studies.forests import SurfaceSampler
from estimata.numeric.evaluator import Evaluator
from estimata.numeric.parts import compile_part
from estimata.registry.loading.loader import load
from estimata.registry.loading.studies import studies_of
from estimata.registry.unfolding.unfolder import unfolder

REPLICATES, ROUNDS = 500, 5
LOOP = """
data$field <- data$field == 1
data$area <- ifelse(data$inside == 1, "G", NA)
samples <- split(data, data$replicate)
model <- y ~ z1 + z2 + z3 + z4 + z5 | area
time <- system.time(results <- lapply(samples, function(sample)
  maSAE::predict(maSAE::saObj(sample, f = model, s2 = "field"))))[["elapsed"]]
cat(time, sum(sapply(results, function(result) result$variance)))
"""


def as_table(data):
    values = {name: array[:, 0] for name, array in data.values.items()}
    regressors = np.concatenate([values["Z1"][1:], values["Z2"]])
    table = pd.DataFrame({f"z{k}": column for k, column in enumerate(regressors, 1)})
    table["field"], table["inside"] = values["s2_c"][0], (data.area_of_row == 0).astype(int)
    table["y"] = np.where(table["field"] == 1, values["Y"][0], np.nan)
    return table.assign(replicate=data.parents[0])


if __name__ == "__main__":
    heading("Simulation")
    registry = load(studies=True)
    family, unfold = registry.families["multiphase"], unfolder(registry.families["multiphase"])
    setup = studies_of(registry)["mandallaz"].scenarios[2].setup
    sampler = SurfaceSampler(setup.model_copy(update={"sizes": setup.sizes[1:]}))
    entries = [
        family.entries[f"multiphase.two.nonexhaustive.simple.{t}"]
        for t in ("synthetic", "small", "extended")
    ]
    parts = [
        compile_part(unfold, entry, part) for entry in entries for part in ("estimate", "variance")
    ]

    def draw_and_evaluate():
        evaluator = Evaluator(sampler.draw(np.random.default_rng(1), REPLICATES, unfold).areas.data)
        return evaluator.data, [part.values(evaluator) for part in parts]

    peer, (data, values), ratios = has_r("maSAE"), draw_and_evaluate(), []
    print("400 plots, 100 in the field, three types, one core; per replicate:")
    # The two take turns, so that a busy moment cannot decide the ratio.
    for _ in range(ROUNDS):
        own = seconds(draw_and_evaluate, 15)
        line = f"  {own / REPLICATES * 1e6:.0f} us"
        if peer:
            theirs, total = run_r(LOOP, data=as_table(data))
            np.testing.assert_allclose(values[-1].sum(), total, rtol=1e-8)
            ratios.append(theirs / own)
            line += f"; maSAE {theirs / REPLICATES * 1e6:.0f} us, ratio {ratios[-1]:.0f}"
        print(line)
    if ratios:
        print(f"same results; median ratio {np.median(ratios):.0f}")
    peaks = []
    for runs in (500, 5_000):
        study = [COMMAND, "simulate", "mandallaz", "--jobs", "1", "--runs", str(runs)]
        peaks.append(
            os.wait4(subprocess.Popen(study, stdout=subprocess.DEVNULL).pid, 0)[2].ru_maxrss
        )
    print(f"ten times the runs take {peaks[1] / peaks[0]:.2f} times the process's memory")
    start = time.perf_counter()
    estimata.simulate("mandallaz", runs=10_000)
    print(f"mandallaz, 10,000 runs, all cores: {time.perf_counter() - start:.0f} s")
