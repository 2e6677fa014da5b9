"""`estimate multiphase` beside maSAE, and how its time and memory grow."""

import tracemalloc
from functools import partial

import numpy as np
from harness import FORMULA, growth, has_r, heading, inventory, run_r, seconds

import estimata

MASAE = """
data$field <- data$phase == 2
data$first <- data$phase >= 1
run <- function() maSAE::predict(maSAE::saObj(data, f = {formula} | area, s2 = "field"{more}))
times <- replicate({repeats}, system.time(for (i in 1:{inner}) result <<- run())[["elapsed"]])
cat(median(times) / {inner}, sum(result$prediction), sum(result$variance))
"""
DESIGNS = {
    "two-phase": ({}, {}, ""),
    "clusters of 4": ({"size": 4}, {"cluster": "cluster"}, ', cluster = "cluster"'),
    "three-phase": ({"three": True}, {"reduced": "x1 + x2"}, ', s1 = "first"'),
}


def ours(table, **options):
    return estimata.estimate(
        "multiphase", table, formula=FORMULA, phase="phase", area="area", **options
    )


def beside_masae(name, plots, areas, peer):
    shape, options, more = DESIGNS[name]
    table = inventory(plots, areas, **shape)
    table.loc[table["phase"] == 0, ["x3", "x4", "x5"]] = np.nan
    own = seconds(partial(ours, table, **options), 21)
    line = f"{name}, {plots:,} plots, {areas} areas: {own * 1000:.1f} ms"
    if peer:
        repeats, inner = (7, 10) if plots < 1000 else (1, 1)
        script = MASAE.format(formula=FORMULA, more=more, repeats=repeats, inner=inner)
        theirs, *sums = run_r(script, data=table)
        extended = ours(table, **options).query("type == 'extended'")
        np.testing.assert_allclose(extended[["estimate", "variance"]].sum(), sums, rtol=1e-8)
        line += f"; maSAE {theirs * 1000:,.1f} ms, same results; ratio {theirs / own:.1f}"
    print(line, flush=True)


def scaling():
    for name, (shape, options, _) in DESIGNS.items():
        calls = (
            partial(ours, inventory(100_000 * k, 400 * k, **shape), **options) for k in (1, 10)
        )
        print(f"{name}: ten times the plots and areas takes {growth(*calls):.1f} times as long")
    for name, (shape, options, _) in DESIGNS.items():
        table = inventory(10_000_000, 40_000, **shape)
        tracemalloc.start()
        ours(table, **options)
        ratio = tracemalloc.get_traced_memory()[1] / table.memory_usage(deep=True).sum()
        tracemalloc.stop()
        time = seconds(partial(ours, table, **options), 1)
        print(
            f"{name}, 10 million plots, 40,000 areas: {time:.1f} s; peak {ratio:.2f} times the "
            "table"
        )


if __name__ == "__main__":
    heading("Multiphase estimates from a DataFrame")
    installed = has_r("maSAE")
    for design in DESIGNS:
        beside_masae(design, 100_000, 400, installed)
    beside_masae("two-phase", 300, 4, installed)
    scaling()
