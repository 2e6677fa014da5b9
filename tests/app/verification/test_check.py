"""`check` and `compare`: verdicts, counterexamples and limits."""

import json
import shlex
from fractions import Fraction

import pytest
from hypothesis import example, given, settings, strategies

import estimata
from estimata.registry.language.syntax import parse

NO, YES = "multiphase.two.nonexhaustive.simple", "multiphase.two.exhaustive.simple"


@pytest.mark.parametrize(
    ("text", "verdict"),
    [
        ("1/3 + 1/6 == 0.5", "proved"),
        ("0.1 + 0.2 == 0.3", "proved"),
        ("1/3 == 0.333333333333333333", "refuted"),
        (f"{NO}.small.estimate == {NO}.synthetic.estimate + mean(R, s2_G)", "proved"),
        (f"{NO}.small.variance == {NO}.small.printed.variance", "refuted"),
        (f"{NO}.synthetic.variance <= {NO}.small.variance", "proved"),
        (f"{NO}.synthetic.variance < {NO}.small.variance", "refuted"),
        (f"{NO}.small.variance <= {NO}.synthetic.variance", "refuted"),
        (f"{NO}.synthetic.variance >= 0", "proved"),
        (f"{NO}.global.estimate + 1 > {NO}.global.estimate", "proved"),
        ("mean(Y, s2)**2 <= mean(Y**2, s2)", "proved"),
        ("sqrt(n2)**2 == n2", "proved"),
        ("sin(t)**2 + cos(t)**2 == 1", "tested"),
        ("1 / (t - t) == 1 / (t - t)", "undecided"),
    ],
)
def test_verdict(text, verdict):
    assert estimata.check(text).verdict == verdict


def test_a_condition_decides():
    text = "area_mean(Re_cG) == 0"
    assert estimata.check(text).verdict == "refuted"
    assert estimata.check(text, assume="no-straddling").verdict == "proved"
    assert estimata.check("sum(R, s2) == 0", drop="constant").verdict == "refuted"


def test_the_steps_are_in_the_authors_symbols():
    steps = "\n".join(estimata.check("sum(R, s2) == 0").steps)
    assert "= sum(Y - Z.T @ beta, s2)\n      by the definition of R" in steps
    assert "Premise constant" in steps


def test_a_counterexample_is_small_and_can_be_checked_by_hand():
    found = estimata.check("mean(Y**2, s2) == mean(Y, s2)**2").counterexample
    values = [Fraction(row["Y"]) for row in found.rows]
    assert len(values) == 2
    assert Fraction(found.left) == sum(y * y for y in values) / 2
    assert Fraction(found.right) == (sum(values) / 2) ** 2


@pytest.mark.parametrize(
    ("first", "second", "part"),
    [
        (f"{NO}.small", f"{YES}.small", "variance"),
        (
            "multiphase.three.nonexhaustive.cluster.extended",
            "multiphase.two.partial.simple.small",
            "estimate",
        ),
        (
            "multiphase.two.partial.cluster.global",
            "multiphase.two.exhaustive.cluster.global",
            "estimate",
        ),
        ("domain.ht.regression.pooled", "domain.hajek.regression.pooled", "variance"),
        ("domain.ht.ratio.population", "domain.ht.ratio.within", "estimate"),
        ("twostage.ht", "twostage.likelihood.profile", "estimate"),
    ],
)
@pytest.mark.slow
def test_estimate_reads_a_saved_counterexample(first, second, part, tmp_path, command):
    found = estimata.check(f"{first}.{part} == {second}.{part}").counterexample
    done = command(*shlex.split(found.save(tmp_path / "saved"))[1:], "--format", "json")
    assert done.returncode == 0, done.stderr
    values = [row[part] for row in json.loads(done.stdout)[:2]]
    assert values == pytest.approx(
        [float(Fraction(side)) for side in (found.left, found.right)], abs=1e-9
    )


def test_compare_names_the_differing_term():
    found = estimata.compare(f"{NO}.small.printed", f"{NO}.small")
    assert [result.verdict for result in found.parts.values()] == ["proved", "refuted"]
    assert found.differences["variance"] == [
        (f"{YES}.synthetic.variance", f"{NO}.synthetic.variance")
    ]
    assert found.verdict == "refuted"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').system('true') == 0", "not allowed"),
        ("t.real == t", "unknown entry"),
        ("(t).real == t", "not part of the formula language"),
        ("open(t) == t", "unknown symbol 'open'"),
        ("sqrt 4 == 2", "cannot read"),
        ("1 2 == 12", "cannot read"),
        ("2(t) == t", "needs \\* or @"),
        ("t ^ 2 == t", r"x\*\*2"),
        ("t", "states nothing"),
        ("0 < t < 1", "chain"),
        ("Z1 == Z2", "left side is q by 1"),
        ("Z1 <= Z1", "compares scalars"),
        ("sum(Y, s1) == 0", "known on s2_c only"),
        ("sum(Y, t) == 0", "not a sample"),
        ("multiphase.three.exhaustive.simple.small.estimate == 0", "empty cell"),
        ("t + " * 600 + "t == 0", "limit is 2000"),
        ("-" * 80 + "t == 0", "nested more than 60"),
        ("(" * 300 + "t" + ")" * 300 + " == 0", "cannot read"),
        ("t**13 == 0", "limit of 12"),
        ("t**(9**9) == 0", "limit of 12"),
        ("((((t**12)**12)**12)**12) == 0", "degree limit"),
        ("1e9999 == 0", "not a number"),
        ("2.5.5 == 0", "cannot read"),
        ("t.5 == 0", "cannot read"),
        ("beta.T(beta) == 0", "product needs"),
        ("var_of_mean(" * 25 + "Y" + ", s2)" * 25 + " == 0", "limit"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusal(text, message):
    with pytest.raises(estimata.EstimataError, match=message):
        estimata.check(text)


TOKENS = (
    "Y Z1 beta t s2 s2_G plots sum( mean( inv( stack( where( block( length( derivative( argmax( "
    "expect( sqrt( ) ) ( , + - * / @ ** .T == <= = 0 1 2.5 . global lambda if not"
)


@settings(max_examples=1500)
@example("0 .T")
@example("(2.5).T")
@given(
    strategies.text(max_size=30)
    | strategies.lists(strategies.sampled_from(TOKENS.split()), max_size=12).map(" ".join)
)
def test_any_text_is_refused_or_survives_printing(text):
    try:
        syntax = parse(text)
    except estimata.EstimataError as error:
        assert str(error)
    else:
        assert parse(str(syntax)) == syntax


FORMULAS = strategies.recursive(
    strategies.sampled_from(
        "Y Z1 beta t w s2 s2_c plots M 0 1 -2 0.5 T1".replace(" ", ",").split(",")
    ),
    lambda inner: (
        strategies.builds(
            "({} {} {})".format,
            inner,
            strategies.sampled_from(["+", "*", "/", "@", "**", ">"]),
            inner,
        )
        | strategies.builds(
            "{}({})".format, strategies.sampled_from(["inv", "sqrt", "log", "exp", "length"]), inner
        )
        | strategies.builds(
            "{}({}, {})".format,
            strategies.sampled_from(
                ["sum", "stack", "block", "max", "derivative", "expect", "argmax"]
            ),
            inner,
            inner,
        )
    ),
    max_leaves=5,
)


@settings(max_examples=300)
@given(FORMULAS)
def test_any_formula_is_refused_or_equals_itself(formula):
    try:
        result = estimata.check(f"{formula} == {formula}", family="multiphase")
    except estimata.EstimataError as error:
        assert "Trust neither" not in str(error)
    else:
        assert result.verdict != "refuted"
