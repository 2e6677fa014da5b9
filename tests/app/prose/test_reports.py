"""What the terminal says, and in which order."""

import json

import pytest

import estimata
from estimata.prose.answers import off_by
from estimata.prose.designs import Story
from estimata.registry.errors import plural
from estimata.registry.loading.loader import load

FIRMS = """format = 2
family = "firms"
[design]
levels = ["industry", "company"]
data = { wages = "company" }
keywords = ["business survey"]
draw.s = { kind = "srs", level = "company", per = "industry", size = "n", out_of = "N" }
[[entry]]
id = "firms.total"
keywords = ["payroll"]
target = "sum(wages, company)"
estimate = "sum(N / n * wages, s)"
variance = "sum(N**2 / n * var(wages, s, per=industry), industry)"
variance_requires = ["n >= 2"]
source = { derived = "a test" }
"""


@pytest.fixture
def firms(tmp_path):
    (tmp_path / "firms.toml").write_text(FIRMS)
    return tmp_path / "firms.toml"


def test_assess_gives_the_verdict_then_the_formula_then_what_to_do(command, firms, tmp_path):
    text = command("assess", "firms.total", "--spec", "firms.toml").stdout
    assert text.startswith("firms.total: the estimate is unbiased, but the stated variance leaves")
    places = [
        text.index(own) for own in ("2 times the true one", "  bias: ", "repair: ", "Use the")
    ]
    assert places == sorted(places) and "method" not in text
    assert "The number of sampled companies in each industry is at least 2 (n >= 2)" in text
    advice = next(line for line in text.splitlines() if line.startswith("Use the"))
    (tmp_path / "sample.csv").write_text("industry,N,wages\na,4,1\na,4,3\n")
    done = command(*advice.partition(": estimata ")[2].split(), "--format", "json")
    assert json.loads(done.stdout)[0]["variance"] == pytest.approx(16 * (1 / 2 - 1 / 4) * 2)


@pytest.mark.parametrize(
    "words",
    [
        ("assess", "textbook.srs.mean"),
        ("derive", "expect(mean(y, s))", "--family", "textbook.srs"),
        ("check", "sum(R, s2) == 0"),
    ],
)
def test_the_method_comes_with_explain(command, words):
    assert "method:" not in command(*words).stdout
    assert "method:" in command(*words, "--explain").stdout


def test_an_open_question_says_why_without_explain(command):
    text = command("assess", "textbook.income.median").stdout
    assert "bias: undecided\n  why: The large-sample theory of a quantile needs" in text


def test_a_condition_is_told_in_words_with_its_name(command):
    text = command("check", "sum(R, s2) == 0").stdout
    assert "The constant lies in the span of the reduced regressors (constant)" in text


def test_a_users_entry_gets_its_sentences_and_keywords(firms, tmp_path):
    first = estimata.entry("firms.total", spec=firms).to_dict()["summary"][0]
    assert first == (
        "From a simple random sample of companies in each industry, it estimates the total of "
        "wages in the population."
    )
    estimata.document(tmp_path / "out", only_spec=True, spec=firms)
    index = (tmp_path / "out" / "index.html").read_text("utf-8")
    assert "payroll" in index and "business survey" in index


def test_a_part_that_a_released_spec_called_keywords_stays_a_part(tmp_path):
    text = FIRMS.replace('keywords = ["payroll"]', 'keywords = "size(s)"')
    text = text.replace('keywords = ["business survey"]', 'part = [{ name = "keywords" }]')
    (tmp_path / "own.toml").write_text(text)
    assert estimata.entry("firms.total", spec=tmp_path).parts["keywords"] == "size(s)"


def test_a_noun_needs_its_level(tmp_path):
    (tmp_path / "own.toml").write_text(FIRMS.replace("[design]", '[design]\nnouns.firm = "firm"'))
    with pytest.raises(estimata.EstimataError, match=r"nouns\.firm is for an unknown level"):
        estimata.entries(spec=tmp_path)


def test_phases_and_stages_are_counted():
    family = load().families["textbook.trees"]
    titles = [sentence.partition(":")[0] for sentence in Story(family).sentences]
    assert titles == ["First stage", "Second stage", "Second phase"]


def test_sizes_and_plurals():
    assert [*map(off_by, (1.001, 0.9, 1.51, 2))] == [
        *("0.1 % too large", "10 % too small", "51 % too large", "2 times the true one")
    ]
    assert [*map(plural, ("stratum", "class", "county", "day"))] == [
        *("strata", "classes", "counties", "days")
    ]


def test_example_never_replaces_a_file(command, tmp_path):
    (tmp_path / "totals.csv").write_text("mine")
    done = command("example", "survey")
    assert done.returncode == 2 and "totals.csv exists already" in done.stderr
    assert [path.read_text() for path in tmp_path.glob("*.csv")] == ["mine"]


def test_a_repair_uses_no_value_that_was_not_observed():
    """The assessment knows the whole forest, and a repair may not."""
    for entry in estimata.entries("multiphase"):
        for item in entry.to_dict().get("assessments", ()):
            assert "forest" not in item["repair"] and "Y_F" not in item["repair"]
