"""The calculus of expectations: closed forms, premises, and near misses that it must not prove."""

import json

import pytest

import estimata
from estimata.registry.loading.loader import load
from estimata.registry.unfolding.statement import state
from estimata.symbolic.verdicts.methods import attempt

SRS, STRATA = "textbook.srs", "textbook.stratified"


@pytest.mark.parametrize(
    ("family", "text", "formula", "premises"),
    [
        (SRS, "variance_of(mean(y, s))", "(1 / n - 1 / N) * var(y, unit)", ("N >= 2",)),
        (SRS, "expect(var(y, s))", "var(y, unit)", ()),
        (
            SRS,
            "covariance_of(mean(x, s), mean(y, s))",
            "(1 / n - 1 / N) * cov(y, x, unit)",
            ("N >= 2",),
        ),
        (
            STRATA,
            "variance_of(textbook.stratified.total.estimate)",
            "sum(N**2 * (1 / n - 1 / N) * var(y, unit, per=stratum), stratum)",
            ("N >= 2",),
        ),
        ("textbook.points", "variance_of(mean(y, s))", "var(y, point) / n", ()),
    ],
)
def test_the_closed_form_is_the_one_in_the_books(family, text, formula, premises):
    found = estimata.derive(text, family=family)
    assert (found.formula.replace("cov(x, y", "cov(y, x"), found.premises) == (formula, premises)
    assert found.verdict == "proved" and found.latex
    back = estimata.check(f"{text} == {found.formula}", family=family, require=found.premises)
    assert back.verdict == "proved"


@pytest.mark.parametrize(
    ("family", "text"),
    [
        (SRS, "variance_of(var(y, s))"),
        (SRS, "expect(mean(y, s)**4)"),
        ("textbook.two_stage", "expect(sum(y, s2)**3)"),
        ("textbook.replaced_clusters", "variance_of(textbook.replaced_clusters.total.estimate)"),
        ("textbook.poisson", "expect((sum(y / p, s) - sum(y, unit))**4)"),
    ],
)
def test_higher_moments_and_several_stages(family, text):
    assert estimata.derive(text, family=family).verdict == "proved"


@pytest.mark.parametrize(
    ("family", "text"),
    [
        ("domain", "expect(domain.ht.direct.estimate, s) == sum(y, U_d)"),
        (SRS, "expect(sum(d * y, s) / sum(d, s) * sum(d, s)) == expect(sum(d * y, s)) + 1"),
        (SRS, "expect(sum(1 / nd, d * s)) == 1"),
        (SRS, "expect(sum(1 / Nd, d * s)) == n / N"),
        (SRS, "expect(mean(y, s), given=nd) == mean(y, unit)"),
        (SRS, "expect(mean(y, s)) == mean(y, s)"),
        (SRS, "expect(sum(d * y, s) / max(nd, 1)) == mean(y, d)"),
        (SRS, "expect(nd / max(nd, 1)) == 1"),
        (SRS, "expect((nd - 1) / max(nd - 1, 1)) == expect(nd >= 2)"),
        ("textbook.double_stratified", "expect(size(s2)) == sum(n2_planned, stratum)"),
        (
            "textbook.double_stratified",
            "expect(sum(y / n2, s2)) == sum(mean(y, unit, per=stratum), stratum)",
        ),
        ("textbook.unequal", "variance_of(size(s)) == 0"),
        ("textbook.unequal", "expect(pairs(1 / pp, s)) == size(unit)**2"),
        ("textbook.replacement", "expect(mean(y, s)) == mean(y, unit)"),
        ("textbook.nested_error", "expect(e**4) == 3 * B**2"),
        ("textbook.nested_error", "expect(e**3) == 0"),
        ("textbook.fay_herriot", "expect(textbook.fay_herriot.blup.variance) == g * psi"),
    ],
)
def test_a_near_miss_is_not_proved(family, text):
    assert not attempt(state(load().families[family], text)).method
    assert estimata.check(text, family=family).verdict == "refuted"


def test_a_phase_may_be_drawn_from_a_single_unit(changed):
    third = 'draw.s3 = { kind = "srs", level = "point", inside = "s2", size = "n3" }\n[[entry]]'
    found = estimata.derive("variance_of(mean(y, s3))", spec=changed("plots", "[[entry]]", third))
    assert (found.formula, found.premises, found.verdict) == ("var(y, point) / n3", (), "proved")


@pytest.fixture
def changed(designs, tmp_path):
    def write(name, old, new):
        path = tmp_path / f"{name}.toml"
        path.write_text((designs / path.name).read_text().replace(old, new))
        return path

    return write


def test_a_probability_that_may_be_zero_is_a_premise(changed):
    spec = changed("poisson", "(0, 1]", "[0, 1]")
    assert estimata.check("expect(sum(y / p, s)) == sum(y, unit)", spec=spec).verdict == "refuted"
    bias = estimata.assess("poisson.total", spec=spec)[0]
    assert (bias.answer, bias.premises) == ("unbiased", ("p > 0",))


def test_a_wrong_factor_is_caught_with_the_missing_amount(changed):
    spec = changed("villages", "sum(N / n * M**2", "sum(M**2")
    bias, variance = estimata.assess("villages.total", spec=spec)
    assert (bias.answer, variance.answer, variance.verdict) == ("unbiased", "too small", "proved")
    missing = "sum((1 - n/N) * M**2 * (1/m - 1/M) * var(y, home, per=village), village)"
    assert estimata.check(f"{variance.formula} == -{missing}", spec=spec).verdict == "proved"


def test_a_biased_estimate_gets_its_bias(changed):
    spec = changed("strata", "sum(N / n * y, s)", "sum(y, s)")
    bias = estimata.assess("strata.total", spec=spec)[0]
    assert (bias.answer, bias.verdict) == ("biased", "proved")
    assert estimata.check(f"{bias.formula} == sum((n/N - 1) * y, unit)", spec=spec).holds


@pytest.mark.parametrize(
    "family", ["villages", "blocks", "replaced", "plots", "screened", "deep", "shrunk", "unequal"]
)
def test_every_kind_of_design_is_assessed(family, designs):
    spec = designs / f"{family}.toml"
    (entry,) = estimata.entries(family, spec=spec)
    answers = [(item.answer, item.verdict) for item in estimata.assess(entry.id, spec=spec)]
    assert answers == [("unbiased", "proved")] * 2


def test_what_has_no_closed_form_says_why(command, spec_file):
    jumps = "expect(mean(y < mean(y, s), s) / mean(x, s), given=nd)"
    assert "a denominator is random" in estimata.derive(jumps, family=SRS).method
    assert "passes the limit of 6" in estimata.derive("expect(mean(y, s)**7)", family=SRS).method
    never = estimata.derive("expect(sum(y, s) / (N / (N + 1) + 1 / (N + 1) - 1))", family=SRS)
    assert "a divisor is always zero" in never.method
    done = command("derive", jumps, "--family", SRS, "--format", "json")
    assert (done.returncode, json.loads(done.stdout)["verdict"]) == (1, "undecided")
    bare = '[[entry]]\nid = "own.bare"\nestimate = "sum(y, s)"\nsource = { derived = "y" }'
    refused = command("assess", "own.bare", "--spec", spec_file(bare, SRS))
    assert "Give it a target" in refused.stderr


def test_a_proof_is_explained_by_its_closed_forms():
    result = estimata.check(
        "expect(var(y, s)) == N / (N - 1) * mean((y - mean(y, unit))**2, unit)", family=SRS
    )
    assert result.chain[0][0] == "expect(var(y, s)) == var(y, unit)"


@pytest.mark.parametrize(
    ("text", "premise", "proved"),
    [
        ("(n >= 2) * sum(y, s) == sum(y, s)", "n >= 2", True),
        ("(n >= 3) * sum(y, s) == sum(y, s)", "n >= 2", False),
        # The premise speaks of the sample at hand, and the expectation of all others.
        ("expect(sum(y, s) > 0) == 1", "sum(y, s) > 0", False),
    ],
)
def test_a_comparison_that_is_a_premise_is_1(text, premise, proved):
    statement = state(load().families[SRS], text, require=[premise])
    assert bool(attempt(statement).method) == proved


def test_a_phase_of_points_is_tested_where_it_takes_two_and_not_all():
    slip = "var(y, s2) / n1 + (1/n2 - 1/n1) * var(y + x, s2)"
    text = f"expect({slip}) == variance_of(textbook.double_points.difference.estimate)"
    assert estimata.check(text, require="n2 >= 2").verdict == "refuted"
