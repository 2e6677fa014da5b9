"""Statements and entries about large samples, whose truth is known from the theory."""

import json
from pathlib import Path

import pytest

import estimata

FOLDER = Path(__file__).with_name("limits")
ROWS = [json.loads(line) for line in (FOLDER / "statements.jsonl").read_text().splitlines()]
SRS = "textbook.srs"


def design(name):
    return FOLDER / "designs" / f"{name}.toml"


def answers(entry, spec, **options):
    return {item.question: item for item in estimata.assess(entry, spec=spec, **options)}


def changed(name, old, new, folder):
    text = design(name).read_text()
    assert old in text
    (folder / "own.toml").write_text(text.replace(old, new))
    return folder / "own.toml"


@pytest.mark.parametrize("row", ROWS, ids=[row["name"] for row in ROWS])
def test_the_verdict_is_the_truth(row):
    spec = FOLDER / row["spec"] if "spec" in row else None
    if "entry" in row:
        item = answers(row["entry"], spec, require=row["require"])[row["question"]]
        assert item.answer in row["truth"], row["why"]
    else:
        found = estimata.check(
            row["statement"], spec=spec, family=row["family"], require=row["require"]
        )
        assert found.verdict == ("proved" if row["truth"] else "refuted"), row["why"]


def test_a_variance_without_its_correction_says_when_it_is_consistent():
    item = answers("textbook.srs.jackknife", None)["variance"]
    assert (item.answer, item.lacks_correction) == ("conservative", True)
    assert "vanishing sampling fraction" in item.method


def test_a_premise_that_fails_on_the_way_gives_no_limit_and_advice_that_works(tmp_path):
    text = "limit(estimated_variance(T)) == limit(first_order_variance(T))"
    found = estimata.check(text, spec=design("t_strata"), family="t_strata", require=["n == 2"])
    assert found.verdict == "undecided" and 'add grows = "stratum"' in found.method
    spec = changed("t_strata", "[design]\n", '[design]\ngrows = "stratum"\n', tmp_path)
    assert (
        estimata.check(text, spec=spec, family="t_strata", require=["n == 2"]).verdict == "proved"
    )
    # Each stratum's ratio keeps its bias, however many strata there are.
    for name, verdict in (("combined", "proved"), ("separate", "refuted")):
        text = f"limit({name}) == sum(y, unit)"
        assert estimata.check(text, spec=spec, family="t_strata").verdict == verdict


@pytest.mark.parametrize(
    ("declared", "verdict"), [("{}", "proved"), ('{ kind = "size" }', "refuted")]
)
def test_a_size_grows_and_another_parameter_does_not(declared, verdict, tmp_path):
    spec = changed("t_srs", "k = {}", f"k = {declared}", tmp_path)
    assert estimata.check("limit(k / n) == 0", spec=spec, family="t_srs").verdict == verdict


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("limit(mean(y > mean(y, s), s)) == mean(y > mean(y, unit), unit)", "threshold"),
        ("limit(mean(y, s)) < mean(y, unit) + 1 / n", "strict inequality"),
        ("limit(log(n)) == 1", "logarithm"),
        ("limit(1 / n) == limit(var(y, s) - var(y + 1, s))", "the right side is always 0"),
    ],
)
def test_what_has_no_meaning_or_no_rule_is_undecided(text, reason):
    found = estimata.check(text, family=SRS)
    assert found.verdict == "undecided" and reason in found.method


def test_a_limit_in_a_definition_is_a_number_of_the_population(tmp_path):
    spec = changed("j_srs", "[design]\n", '[design]\nlet.far = "limit(mean(y, s)**2)"\n', tmp_path)
    assert estimata.check("far == mean(y, unit)**2", spec=spec, family="j_srs").verdict == "proved"
    text = "expect(mean(y, s)**2) == far"
    assert estimata.check(text, spec=spec, family="j_srs").verdict == "refuted"


def test_data_are_built_to_meet_an_equation():
    """Strata (0, 1) and (0, 1) with one unit from each give 1/8, against 1/12 without strata."""
    text = "variance_of(two.str.estimate) <= variance_of(two.srs.estimate)"
    found = estimata.check(text, spec=FOLDER / "two.toml", require=["nh == n * Nh / N"])
    assert found.verdict == "refuted"


def test_data_reach_the_sizes_that_a_formula_names():
    assert estimata.check("size(s) < 57", family=SRS).verdict == "refuted"


def test_the_derived_variance_follows_chances_that_an_earlier_phase_sets():
    assert answers("p_two_phase.derived", design("p_two_phase"))["variance"].answer == "consistent"
    shown = estimata.entry("p_two_phase.derived", spec=design("p_two_phase")).to_dict()
    assert shown["witness"] == {"taylor": "agrees", "variance": "agrees"}


def test_a_moment_that_no_second_opinion_can_read_is_not_proved():
    found = estimata.check(
        "limit(mean(e**3, unit)) == mean(expect(e**3), unit)", family="textbook.prediction"
    )
    assert found.verdict == "tested" and "witness" in found.method
