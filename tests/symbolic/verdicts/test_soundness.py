"""The verifier against the literal interpreter, on random statements and on tempting ones."""

import re
from functools import cache
from pathlib import Path
from random import Random

import pytest
from fuzzing import comparing
from fuzzing.comparing import DESIGNS, LIMITS, compare, families, fuzz, fuzz_entries
from fuzzing.grammar import FORMAT_1
from fuzzing.limits import Limits

import estimata
from estimata.registry import quotas
from estimata.registry.asymptotics import copies, expansion, first_order_variance, series
from estimata.registry.errors import FormulaError
from estimata.registry.language.tree import constant
from estimata.registry.loading.loader import load
from estimata.registry.quotas import PROOF_WORK
from estimata.registry.unfolding.statement import state
from estimata.registry.unfolding.unfolder import Unfolder
from estimata.registry.variance import taylor_variables
from estimata.registry.work import Budget
from estimata.symbolic.algebra import normal_form
from estimata.symbolic.prover.cells import by_cells
from estimata.symbolic.prover.strategies import prove
from estimata.symbolic.verdicts.methods import attempt

FUZZING = Path(comparing.__file__).parent


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_no_verdict_is_contradicted(seed):
    seen, faults = fuzz(FORMAT_1, seed, 300)
    assert not faults
    assert min(seen["proved"], seen["refuted"]) > 40


@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: design.family)
@pytest.mark.slow
def test_no_expectation_is_contradicted(design):
    seen, faults = fuzz(design, 0, 12)
    assert not faults
    assert seen["proved"]


@pytest.mark.parametrize("design", LIMITS, ids=lambda design: design.family)
@pytest.mark.slow
def test_no_limit_is_contradicted(design):
    seen, faults = fuzz(design, 0, 25)
    assert not faults
    assert min(seen["proved"], seen["refuted"]) > 2
    seen, faults = fuzz_entries(design, 0, 2)
    assert not faults


def leading_terms_only(first, second, op="+"):
    own = series.added(first, second, op)
    return own if own.is_zero else series.single(own.at(own.top), own.top)


def no_pairs_across_copies(self, node, of_pairs=expansion.Expansion._of_pairs):
    own = of_pairs(self, node)
    return own.below(own.top - 2)


OLD_RULES = {
    "terms that cancel leave 0": (expansion, "added", leading_terms_only, "textbook.srs"),
    "a sample's mean is its limit": (
        copies.Copies,
        "deviation_of",
        lambda *_: constant(0),
        "textbook.srs",
    ),
    "any pairs are a covariance": (
        expansion.Expansion,
        "_of_pairs",
        no_pairs_across_copies,
        "textbook.unequal",
    ),
    "the sampling fraction vanishes": (
        first_order_variance.FirstOrder,
        "_products",
        lambda self, step, _, u, v, products=first_order_variance.FirstOrder._products: products(
            self, step, constant(1), u, v
        ),
        "textbook.poisson",
    ),
    "outer errors average out": (
        first_order_variance.FirstOrder,
        "_outer_variance",
        lambda *_: constant(0),
        "fuzz_strata",
    ),
    "an earlier phase steers nothing": (
        taylor_variables,
        "_with_steering",
        lambda found, *_: found,
        "textbook.double_stratified",
    ),
}


@pytest.mark.parametrize("cause", OLD_RULES)
@pytest.mark.slow
def test_the_fuzzer_finds_a_wrong_rule_of_limits(cause, monkeypatch):
    *place, family = OLD_RULES[cause]
    monkeypatch.setattr(*place)
    # A family of its own, so that no derivation outlasts the fault.
    own = cache(lambda: load(FUZZING).families)
    monkeypatch.setattr(comparing, "families", own)
    assert fuzz(Limits(family, own), 1, 400, stop_at_fault=True)[1]


@pytest.mark.parametrize(
    ("owner", "name", "fault", "mark"),
    [
        (normal_form, "guarded", lambda algebra, poly, exposed: poly, "sum|mean"),
        (Unfolder, "fresh", lambda self, symbol: symbol, "where"),
        (Unfolder, "_binds", lambda self, name: False, r"in_census|slope|E\("),
    ],
    ids=["a divisor leaves an empty sum", "a binder captures", "where misses a block's argument"],
)
@pytest.mark.slow
def test_the_fuzzer_finds_a_fault_that_is_put_in(owner, name, fault, mark, monkeypatch):
    monkeypatch.setattr(owner, name, fault)
    _, faults = fuzz(FORMAT_1, 1, 1500, stop_at_fault=True)
    assert faults
    _, text, conditions = faults[0]
    assert re.search(mark, text)
    monkeypatch.undo()
    assert not compare(state(families()["fuzz"], text, conditions), Random(0)).startswith("wrong")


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
    assert not prove(statement, Budget(PROOF_WORK)).proof


def test_a_proof_that_exact_arithmetic_contradicts_is_an_error(monkeypatch):
    from estimata.symbolic.verdicts import decision
    from estimata.symbolic.verdicts.methods import Method, Outcome

    monkeypatch.setattr(decision, "attempt", lambda *_, **__: Outcome(Method.NORMAL_FORM))
    with pytest.raises(estimata.EstimataError, match="exact arithmetic refutes"):
        estimata.check("t == t + 1")


def test_a_proof_that_the_literal_interpreter_contradicts_is_an_error(monkeypatch, spec_file):
    monkeypatch.setattr(Unfolder, "_binds", lambda self, name: False)
    block = '[[quantity]]\nname = "twice"\ntakes = ["f"]\nmeaning = "m"\n'
    block += 'formula = "where(f, t=2 * t + 1/7)"'
    with pytest.raises(estimata.EstimataError, match="literal interpreter refutes"):
        estimata.check("twice(t) == t", spec=spec_file(block))


def test_a_rewrite_that_passes_the_size_limit_is_no_proof(monkeypatch):
    family = load().families["textbook.dual_frame"]
    statement = state(family, "sum(y**7 / (a + b), unit) == sum(y**7 * 13 / 17, unit)", [])
    monkeypatch.setattr(quotas, "UNFOLDED_NODES", statement.left.size)
    with pytest.raises(FormulaError, match="size limit"):
        by_cells(statement)
    assert attempt(statement).method is None
