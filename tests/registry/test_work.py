"""Counted work decides an answer. The clock only aborts, and calls share nothing that changes."""

import itertools
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import flint
import pytest

import estimata
from estimata.registry.language.tree import constant, make

RATIO = """format = 2
family = "two"
[design]
levels = ["unit"]
data = { y = "unit", x = "unit" }
draw.s = { kind = "srs", level = "unit", size = "n", out_of = "N" }
[[entry]]
id = "two.ratio"
target = "sum(y, unit) / sum(x, unit)"
let.R = "sum(y, s) / sum(x, s)"
estimate = "R"
variance = "var(y - R * x, s) / n / mean(x, s)**2"
source = { derived = "no finite-population correction" }
"""
STATEMENTS = [
    "sum(R, s2) == 0",
    "mean(Y**2, s2) == mean(Y, s2)**2",
    "sin(t)**2 + cos(t)**2 == 1",
    "exp(mean(Y, s2)) <= mean(exp(Y), s2)",
    "expect(textbook.srs.ratio.estimate) == sum(y, unit)",
    "expect(textbook.srs.mean.variance) == variance_of(textbook.srs.mean.estimate)",
]


@pytest.fixture
def ratio(tmp_path):
    (tmp_path / "two.toml").write_text(RATIO)
    return tmp_path / "two.toml"


def test_a_slow_machine_gives_the_same_answers(ratio, monkeypatch):
    def answers():
        checked = [estimata.check(text).to_dict() for text in STATEMENTS]
        return checked, estimata.assess("two.ratio", spec=ratio)

    usual, hours = answers(), itertools.count(0, 3600)
    monkeypatch.setattr(time, "monotonic", lambda: next(hours))
    assert ThreadPoolExecutor(1).submit(answers).result() == usual
    assert usual[1][1].answer == "conservative"


def test_no_verdict_comes_from_a_search_that_the_time_limit_cut(monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(time, "monotonic", lambda: next(ticks))
    results = [estimata.check("sum(R, s2) == 0", time_limit=limit) for limit in (0, 3, 9, 50, 1e9)]
    assert [(r.verdict, r.timed_out) for r in results] == [("undecided", True)] * 4 + [
        ("proved", False)
    ]
    assert "time limit of 50 s" in results[3].method


def test_the_time_limit_of_verify_reaches_the_assessments(command, ratio):
    done = command("verify", "--family", "two", "--spec", ratio, "--time-limit", 0)
    assert "Assessed: 2 undecided" in done.stdout and "time limit passed on 2" in done.stdout


@pytest.mark.slow
def test_the_order_of_calls_and_of_hashes_changes_nothing():
    def answers(seed, step):
        code = (
            "import estimata, sys\n"
            f"found = [estimata.check(t).to_dict(explain=True) for t in sys.argv[1:][::{step}]]\n"
            f"print(found[::{step}])"
        )
        environment = os.environ | {"PYTHONHASHSEED": seed}
        return subprocess.check_output([sys.executable, "-c", code, *STATEMENTS], env=environment)

    assert answers("1", 1) == answers("2", -1)


@pytest.fixture
def threads():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    with ThreadPoolExecutor(4) as pool:
        yield pool
    sys.setswitchinterval(before)


def test_threads_estimate_at_once(threads, tmp_path):
    (tmp_path / "own.toml").write_text('format = 2\nfamily = "multiphase"')  # a fresh catalogue
    options = {"example": True, "spec": tmp_path}
    estimata.estimate("multiphase", **options)

    def job(_):
        return estimata.estimate("multiphase", variance="linearised", **options)["variance"].sum()

    assert list(threads.map(job, range(4))) == pytest.approx([901.335507] * 4)


def test_threads_prove_at_once(threads):
    def job(text):
        return estimata.check(text).to_dict()

    precision = flint.ctx.prec
    assert list(threads.map(job, STATEMENTS * 2)) == [*map(job, STATEMENTS)] * 2
    assert flint.ctx.prec == precision


def test_threads_make_one_node_of_equal_trees(threads):
    def job(_):
        return [make("neg", constant(10**9 + k)) for k in range(3000)]

    first, *others = threads.map(job, range(4))
    assert all(own == first for own in others)


def test_a_caller_cannot_change_what_the_next_call_gets():
    entry = estimata.entry("textbook.srs.mean")
    entry.to_dict()["variance_requires"].clear()
    entry.parts.clear()
    again = estimata.entry("textbook.srs.mean")
    assert again.to_dict()["variance_requires"] == ["n >= 2"] and again.parts
