"""The witness against simulation and the theory, and the built-in answers against the witness."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import estimata
from estimata.assessment.questions import Question
from estimata.registry.errors import FormulaError, InternalError
from estimata.registry.estimators.variance_formulas import linearised
from estimata.registry.language.syntax import parse
from estimata.registry.language.tree import constant
from estimata.registry.loading.loader import load
from estimata.registry.records.shipped import stored_assessments
from estimata.registry.unfolding.dependencies import derived_in
from estimata.registry.unfolding.derived_functions import growth_of
from estimata.registry.unfolding.statement import state
from estimata.symbolic.verdicts.decision import decide
from estimata.symbolic.verdicts.linear_terms import LinearTerms
from estimata.symbolic.verdicts.second_opinions import Witnessed, witness
from estimata.symbolic.verdicts.trials import small_cases
from estimata.symbolic.witness.trend import BITS

FOLDER = Path(__file__).parents[2] / "app" / "verification" / "limits"
ROWS = [json.loads(line) for line in (FOLDER / "statements.jsonl").read_text().splitlines()]
# The others have exact answers, or premises that the default sequence does not keep.
EXACT = ("sd-too-small", "self-weighting", "gauss-markov-mean", "switch-at-30", "two-per-stratum")


def holds(statement):
    """By the witness alone: the trees, and so every rule of limits, are left out."""
    growth = growth_of(statement.unfolder, statement.premises)
    return Witnessed(replace(statement, left=constant(0), right=constant(0), growth=growth)).holds()


@pytest.mark.parametrize(
    "row", [r for r in ROWS if r["name"] not in EXACT], ids=lambda r: r["name"]
)
def test_it_knows_the_truth_without_the_rules(row):
    registry = load(FOLDER / row["spec"]) if "spec" in row else load()
    family = registry.families[row["family"]]
    if "statement" in row:
        assert holds(state(family, row["statement"])) is row["truth"]
    else:
        part = "estimate" if row["question"] == "bias" else row["question"]
        statement = Question(family, registry.entries[row["entry"]], part, ()).limit_statement()
        assert holds(statement) is (row["truth"][0] in ("consistent", "unbiased"))


def test_its_variance_and_bias_are_those_of_simulated_counts():
    family, copies = load().families["textbook.srs"], 60
    ratio = "sum(y**2, s) / sum(1 + x**2, s)"
    own = state(family, f"{ratio} == {ratio}", require=["n < N", "N >= 4"])
    case = next(small_cases(own))
    y, x = (
        np.array([float(cell[0]) for cell in case.values[family.variables[name]]]) for name in "yx"
    )
    size = copies * int(case.values[family.variables["n"]][0][0])
    counts = np.random.default_rng(1).multivariate_hypergeometric([copies] * len(y), size, 400_000)
    values = counts @ y**2 / (counts @ (1 + x**2))
    seen = witness(family, case, (), growth_of(own.unfolder))

    def scaled(text):
        value = seen.sizes[0].centre.column(seen.reading.term(text))[0]
        return float(value * 2 ** BITS[0] / copies)

    assert scaled(f"first_order_variance({ratio})") == pytest.approx(values.var(), rel=0.03)
    # The linear term has the mean 0, and taking it out spares most runs.
    centre = (y**2).sum() / (1 + x**2).sum()
    linear = counts @ (y**2 - centre * (1 + x**2)) / (size * (1 + x**2).mean())
    bias = scaled(f"first_order_mean({ratio}) - {ratio}")
    assert bias == pytest.approx((values - centre - linear).mean(), rel=0.05)


ENTRIES = [entry for entry in load().entries.values() if entry.parts]
FIRST_ORDER = [
    (entry, item) for entry in ENTRIES for item in stored_assessments(entry.id) if item["grows"]
]
CLAIMS = [
    (family, claim)
    for family in load().families.values()
    for claim in family.claims.values()
    if derived_in(family, parse(claim.statement))
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("entry", "item"), FIRST_ORDER, ids=[f"{e.id} {item['question']}" for e, item in FIRST_ORDER]
)
def test_each_first_order_assessment(entry, item):
    part = "estimate" if item["question"] == "bias" else item["question"]
    statement = Question(load().family_of(entry.id), entry, part, ()).limit_statement()
    decision = decide(statement)
    assert not decision.unchecked
    is_right = item["answer"] in ("consistent", "unbiased")
    assert decision.verdict == (item["verdict"] if is_right else "refuted")


@pytest.mark.slow
@pytest.mark.parametrize(("family", "claim"), CLAIMS, ids=[claim.id for _, claim in CLAIMS])
def test_each_claim_with_a_limit_or_a_derived_variance(family, claim):
    decision = decide(state(family, claim.statement, claim.assume, claim.drop, claim.requires))
    assert (decision.verdict, decision.unchecked) == (claim.expect, False)


def terms_of(entry):
    family = load().family_of(entry.id)
    return LinearTerms(family, entry, linearised(family, entry))


def has_taylor_variables(entry):
    try:
        return bool(terms_of(entry))
    except FormulaError:
        return False


@pytest.mark.slow
@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.id)
def test_each_taylor_variable_and_derived_variance(entry):
    if has_taylor_variables(entry):
        terms = terms_of(entry)
        # The witness does not follow joint probabilities beside a model's errors.
        expected = "unread" if entry.id == "textbook.anticipated.difference" else "agrees"
        # One systematic sample has no variance estimator that follows from its design.
        expected = "unread" if entry.family == "textbook.systematic" else expected
        # The design's variance is not that for a given sample.
        expected = "differs" if "s" in entry.given else expected
        assert (terms.taylor(), terms.variance()) == ("agrees", expected)
    else:
        assert not estimata.entry(entry.id).to_dict()["derived"]


@pytest.mark.parametrize("wrong", ["y / sum(x, s)", "(R * x - y) * X / sum(x, s)"])
def test_a_wrong_taylor_variable_is_refuted(wrong):
    family = load().families["textbook.srs"]
    entry = family.entries["textbook.srs.ratio"]
    found = linearised(family, entry)._replace(taylor={"u_s": parse(wrong)})
    with pytest.raises(InternalError, match="witness refutes the Taylor variables"):
        LinearTerms(family, entry, found).taylor()
