"""The prover never proves what exact evaluation refutes.

Random pairs of formulas are almost never equal, and would test little. So each statement is a
rule of algebra, valid or only nearly so, filled with random terms of any level.
"""

import random
import re
from collections import Counter

import pytest

import estimata
from estimata.registry.errors import FormulaError
from estimata.registry.loading.loader import load
from estimata.registry.unfolding.statement import state
from estimata.symbolic.prover.prove import prove
from estimata.symbolic.search import examine

# a: scalar, v: vector, m: matrix, s: sample. A digit names one term within a rule.
TERMS = {
    "a": [
        *("Y", "w", "t", "I_G", "M", "M_G", "Y_c", "Y_cG", "2", "n2", "size(s2_G)", "I_cG"),
        *("(a + a)", "(a - a)", "(a * a)", "(a / a)", "(a / (1 + t * a))", "(v.T @ v)", "a**2"),
        *("(v.T @ m @ v)", "sum(a, s)", "sum(a, plots)", "sum(a, plots_G)", "(a > 0)"),
    ],
    "v": [
        *("Z1", "Z1", "mu1", "slope", "Z1_c", "Z1_cG", "alpha", "alpha_c"),
        *("(a * v)", "(v + v)", "(m @ v)", "sum(v, s)", "sum(v, plots)"),
    ],
    "m": [
        *("T1", "T1.T", "moment(Z1, s2)", "moment(Z1, s1)", "cluster_moment(Z1_c, s2_c)"),
        *("(v @ v.T)", "(m + m)", "(m @ m)", "inv(m)", "(a * m)", "sum(a * v @ v.T, s)"),
    ],
    "s": ["s2", "s2", "s2_G", "s1", "s2_c", "s2_cG", "s1_G"],
}
RULES = [
    "sum(a1 * a2, s1) == a1 * sum(a2, s1)",
    "sum(a1 + a2, s1) == sum(a1, s1) + sum(a2, s2)",
    "sum(a1 + a2, s1) == sum(a1, s1) + sum(a2, s1)",
    "sum(a1 / a2, s1) * a2 == sum(a1, s1)",
    "sum(a1 * a2 / a2, s1) == sum(a1, s2)",
    "sum(a1 / a2, s1) + sum((a2 - a1) / a2, s1) == size(s1)",
    "sum(a1, s1) == sum(sum(a1, plots), s2)",
    "sum(a1 / M_G, s1) == sum(a1, s2)",
    "sum(m1 @ v1, s1) == m1 @ sum(v1, s1)",
    "sum((v1.T @ v2)**2, s1) == v1.T @ sum(v2 @ v2.T, s1) @ v1",
    "sum((v1.T @ v2) * v3, s1) == sum(v3 @ v2.T, s1) @ v1",
    "sum((v1.T @ v2) * v3, s1) == sum(v2 @ v3.T, s1) @ v1",
    "sum((v1.T @ v2) * v3.T, s1) == v1.T @ sum(v2 @ v3.T, s1)",
    "sum((v1.T @ v2) * v3 @ v4.T, s1) == sum(v3 @ v2.T, s1) @ v1 @ v4.T",
    "sum((v1.T @ v2) * v4 @ v3.T, s1) == v4 @ v1.T @ sum(v2 @ v3.T, s1)",
    "v1.T @ sum((v2.T @ v3)**2 * v3 @ v3.T, s1) @ v4 == sum((v2.T @ v3)**2 * (v1.T @ v3) * (v3.T @ "
    "v4), s1)",
    "v1.T @ m1 @ v2 == v2.T @ m1 @ v1",
    "m1 @ m2 == m2 @ m1",
    "inv(m1 @ m2) == inv(m1) @ inv(m2)",
    "inv(m1 @ m2) == inv(m2) @ inv(m1)",
    "inv(m1 + m2) @ m1 @ v1 + inv(m1 + m2) @ m2 @ v1 == v1",
    "inv(m1) @ m1.T @ v1 == v1",
    "inv(a1 * m1) == inv(m1) / a1",
    "sum(v1, s1).T @ inv(sum(v1 @ v1.T, s1)) @ v2 == 1",
    "sum(a1 * v1, s1).T @ inv(sum(a1 * v1 @ v1.T, s2)) @ sum(a2 * v1, s1) == sum(a2, s1)",
    "inv(moment(stack(v1, a1), s1)) @ mean(stack(v1, a1) * a1, s1) == stack(0 * mu1, 1)",
    "a1 * a2 * (a2 > 0) == a1 * a2",
    "0 <= a1",
    "a1 <= a1 + a2 / a3",
    "a1 < a1 + a2",
    "a1 / (a2 + 1) <= a1 / a2",
    "0 <= v1.T @ m1 @ v1",
    "0 <= v1.T @ m1.T @ m2 @ m1 @ v1",
]
CONDITIONS = ["single-plots", "no-straddling", "unit-weights", "whole-forest"]


def term(kind, depth, draw):
    choices = [text for text in TERMS[kind] if depth or not re.search(r"\b[avms]\b", text)]
    return re.sub(r"\b[avms]\b", lambda slot: term(slot[0], depth - 1, draw), draw.choice(choices))


def random_statement(draw):
    terms = {
        name + digit: term(name, draw.choice([0, 0, 1, 2]), draw)
        for name in TERMS
        for digit in "1234"
    }
    text = re.sub(r"\b[avms]\d\b", lambda slot: terms[slot[0]], draw.choice(RULES))
    assume = [name for name in CONDITIONS if draw.random() < 0.2]
    return state(load().families["multiphase"], text, assume, ["constant"] * (draw.random() < 0.3))


def outcomes(seed, count):
    draw, seen = random.Random(seed), Counter()
    while seen.total() < count:
        try:
            statement = random_statement(draw)
        except FormulaError:
            continue
        proved, evidence = bool(prove(statement, 1.0).steps), examine(statement, 8, 1.0)
        assert not (proved and evidence.failure), (statement.text, statement.conditions)
        seen["proved" if proved else "refuted" if evidence.failure else "other"] += 1
    return seen


@pytest.mark.parametrize("seed", range(3))
def test_no_proof_is_refuted(seed):
    seen = outcomes(seed, 150)
    assert seen["proved"] > 30
    assert seen["refuted"] > 30


@pytest.mark.parametrize(
    "text",
    [
        # SymPy's assumptions accept the first: a product of symmetric matrices is not symmetric.
        "(moment(Z1, s1) @ moment(Z1, s2)).T == moment(Z1, s1) @ moment(Z1, s2)",
        # True for vectors of one element only.
        "slope @ mu1.T == mu1 @ slope.T",
        # Clusters with no plot in the area must not be counted.
        "sum(1 / M_G, s2_G) == size(s2_c)",
        "sum(Y / size(s2_G), s2_G) == mean(Y, s2)",
        "abs(t) == t",
        "sqrt(t**2) == t",
    ],
)
def test_tempting_falsehoods_are_refuted(text):
    assert estimata.check(text).verdict == "refuted"


def test_a_premise_on_the_observed_sample_says_nothing_about_the_others():
    family = load().families["domain"]
    statement = state(family, "0 * domain.hajek.direct.variance + 2 <= expect(size(s_d), s)")
    assert not prove(statement, 5.0).steps


def test_a_proof_that_exact_arithmetic_contradicts_is_an_error(monkeypatch):
    from estimata.symbolic import verdict
    from estimata.symbolic.prover.prove import Attempt

    monkeypatch.setattr(verdict, "prove", lambda *_: Attempt(list))
    with pytest.raises(estimata.EstimataError, match="exact arithmetic refutes"):
        estimata.check("t == t + 1")
