"""Work is counted, not timed: four times the data may visit about four times as many members."""

import gc
from functools import partial

import numpy as np
import pandas as pd
import pytest

import estimata
from estimata.numeric import chunks, evaluator


def survey(scale, level):
    random, rows, domains = np.random.default_rng(1), 1000 * scale, 20 * scale
    data = pd.DataFrame({"x": random.gamma(3, 5, rows), "y": random.normal(30, 5, rows), "w": 20})
    data["d"], data["h"] = random.integers(domains, size=rows), random.integers(3, size=rows)
    options = {"totals": pd.DataFrame({"d": range(domains), "N": 1000, "x": 15_000})}
    if level:
        options[level] = "h"
    if level == "group":
        size = 20 * rows // 3
        options["group_totals"] = pd.DataFrame({"h": range(3), "N": size, "x": 15 * size})
    return estimata.estimate("domain", data, formula="y ~ x", domain="d", weights="w", **options)


def inventory(scale, size):
    random, rows = np.random.default_rng(1), 2400 * scale
    data = pd.DataFrame({"x": random.gamma(3, 5, rows), "y": random.normal(30, 5, rows)})
    data["cluster"] = np.arange(rows) // size
    data["phase"], data["area"] = 1 + data["cluster"] % 2, data["cluster"] // 2 % (12 * scale)
    names = {name: name for name in ("phase", "area", "cluster")}
    shuffled = data.sample(frac=1, random_state=1)
    return estimata.estimate("multiphase", shuffled, formula="y ~ x", **names)


@pytest.mark.parametrize(
    ("run", "design"),
    [(survey, None), (survey, "stratum"), (survey, "group"), (inventory, 4), (inventory, 20)],
)
def test_pieces_keep_the_work_linear_and_the_results_unchanged(run, design, monkeypatch):
    whole, visits, pieces = run(4, design), [], evaluator.Evaluator.pieces

    def counted(*args):
        for piece in pieces(*args):
            visits[-1] += len(piece.chunk)
            yield piece

    monkeypatch.setattr(evaluator.Evaluator, "pieces", counted)
    for module in (evaluator, chunks):
        monkeypatch.setattr(module, "PIECE", 400)
    for scale in (1, 4):
        visits.append(0)
        table = run(scale, design)
    assert visits[1] < 4.4 * visits[0]
    pd.testing.assert_frame_equal(table, whole, rtol=1e-9)


@pytest.mark.parametrize(
    "job",
    [
        partial(survey, 1, "stratum"),
        partial(inventory, 1, 4),
        partial(estimata.estimate, "survey", example=True),
        partial(estimata.estimate, "textbook.unequal", example=True),
        partial(estimata.simulate, "mandallaz", runs=10, jobs=1),
    ],
)
def test_arrays_are_freed_without_the_collector(job):
    """It runs rarely, and knows nothing of their size. So memory would grow with each batch."""

    def alive():
        return sum(type(own) is chunks.Chunk for own in gc.get_objects())

    job()
    gc.disable()
    try:
        before = alive()
        job()
        assert alive() == before
    finally:
        gc.enable()
