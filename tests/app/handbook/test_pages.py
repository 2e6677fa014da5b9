"""What the pages say, read from their files."""

import html
import json
import re
import shlex
import warnings
from functools import cache
from urllib.parse import unquote
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

import estimata
from estimata.cli.main import app

SMALL = "multiphase.two.nonexhaustive.simple.small"
DEFINED = [entry for entry in estimata.entries() if entry.parts]


def markup(handbook, id):
    return (handbook / "entries" / f"{id}.html").read_text("utf-8").partition("<main")[2]


def words(text):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", text)).split())


def opening(handbook, id):
    text = markup(handbook, id).partition('id="opening">')[2].partition("</div>")[0]
    return [words(own).removesuffix(" Copy") for own in text.split("</p>")[:-1]]


@pytest.mark.parametrize(
    ("id", "expected"),
    [
        (SMALL, ["plots placed independently", "35 % too large", "corrected variance"]),
        # At n = N / 2 the finite-population correction is 1 / 2.
        ("textbook.srs.jackknife", ["the mean", "2 times the true one when half", "linearised"]),
        ("twostage.likelihood.profile", ["population total", "covers 90.7 %", "simulation"]),
        (
            "domain.hajek.regression.population",
            ["domain", "the published variance is off", "derived"],
        ),
        (
            "multiphase.two.exhaustive.simple.synthetic",
            ["exact means", "bias that stays", "extended"],
        ),
        # With one unit in each stratum there is no linearised variance to turn to.
        ("textbook.collapsed.total", ["in each stratum", "high side", "wider than they need be"]),
        (
            "textbook.srs.ratio",
            ["you know the total of x", "is right in large samples", "as it stands"],
        ),
    ],
)
def test_three_sentences_open_an_entry(handbook, id, expected):
    *sentences, command = opening(handbook, id)
    assert [own in text for own, text in zip(expected, sentences, strict=True)] == [True] * 3
    assert command.startswith("estimata estimate ")


def test_a_design_is_told_in_the_entrys_own_units(handbook):
    text = words(markup(handbook, SMALL).partition('id="source"')[0])
    assert "First phase: plots placed independently and uniformly in the forest." in text
    assert "Null phase" not in text and "cluster keeps" not in text and "the size of s" not in text


def test_the_variance_that_a_badge_judges_is_in_view(handbook):
    text = markup(handbook, "domain.hajek.regression.population").partition('id="design"')[0]
    assert "published variance \u2260 inconsistent" in words(text)
    assert re.findall(r'class="note">(\w+ variance)<', text) == [
        "published variance",
        "derived variance",
    ]


def test_a_misprint_names_its_work_which_is_among_the_references(handbook):
    text = words(markup(handbook, SMALL))
    assert "A misprint in Cullmann (2020), Table 1 (E1)" in text
    assert "Cullmann, Andreas Dominik (2020). A Taxonomy of Estimators." in text


def test_no_page_speaks_the_provers_language(handbook):
    jargon = (
        r"normal form|lemmas on|sign that is shown|undecided: und|False: |no erratum|lim \( lim"
    )
    for path in handbook.rglob("*.html"):
        text = words(path.read_text("utf-8").partition("<main")[2].partition("</main")[0])
        assert not re.findall(jargon, text), path


def test_a_claim_is_followed_by_whether_it_is_true(handbook):
    text = words((handbook / "families" / "multiphase.html").read_text("utf-8"))
    assert "The extended and the small estimate are the same in every sample. false" in text
    assert "The residuals are orthogonal to the regressors. true, proved" in text
    assert (
        "without the premise: Every cluster lies wholly inside or outside the area. false" in text
    )


def test_each_first_order_verdict_has_the_numbers_of_its_second_opinion(handbook):
    number = r"(1 [+-] \S+e-\d+|[\d.]+)"
    pattern = rf"over the right was {number}, and then {number}\. "
    text = words(markup(handbook, SMALL).partition('id="assessment"')[2].partition("<h2")[0])
    estimate, variance, external = re.findall(pattern, text)
    assert all("e-" in ratio for ratio in (*estimate, *external))
    assert variance[0] == variance[1] and abs(float(variance[1]) - 1) > 1e-3


@pytest.mark.parametrize("id", [SMALL, "textbook.three_stage.total"])
def test_the_code_on_a_page_is_what_export_writes(handbook, id):
    for language, ending in (("r", "R"), ("python", "py")):
        assert f'href="../code/{id}.{ending}"' in markup(handbook, id)
        written = (handbook / "code" / f"{id}.{ending}").read_text("utf-8")
        assert written == estimata.export(id, to=language)


def test_every_link_leads_somewhere_and_every_formula_is_set(handbook):
    @cache
    def ids(path):
        return set(re.findall(r' id="([^"]*)"', path.read_text("utf-8")))

    for path in handbook.rglob("*.html"):
        text = path.read_text("utf-8")
        assert not re.search(r'class="formula[^"]*">(<span[^/]*/span>)?<code>', text), path
        home = re.search(r'data-home="([^"]*)"', text)[1]
        links = set(re.findall(r'(?:href|action)="(?!https:|data:)([^"]*)"', text))
        for own in set(re.findall(r'data-target="([^"]*)"', text)):
            links.add(own.replace("#", f"{home}#symbol-"))
        for file, _, anchor in (unquote(link).partition("#") for link in links):
            target = (path.parent / (file or path.name)).resolve()
            assert target.is_file() and (not anchor or anchor in ids(target)), (path, file, anchor)


def test_every_script_and_fraction_has_its_parts(handbook):
    parts = dict.fromkeys(("msub", "msup", "mfrac", "mover", "munder", "mroot"), 2)
    parts |= {"msubsup": 3, "munderover": 3}
    pages = (path.read_text("utf-8") for path in handbook.rglob("*.html"))
    formulas = {formula for page in pages for formula in re.findall(r"<math>.*?</math>", page)}
    assert len(formulas) > 1000
    for formula in formulas:
        for element in ElementTree.fromstring(formula).iter():
            assert len(element) == parts.get(element.tag, len(element)), formula


def test_the_diagram_has_the_proved_reductions(handbook):
    domain, multiphase = (
        (handbook / "families" / f"{name}.html").read_text("utf-8")
        for name in ("domain", "multiphase")
    )
    assert "domain.hajek.ratio.within equals domain.ht.ratio.within: any-weights" in domain
    assert "simple.extended equals multiphase.two.exhaustive.simple.small" not in multiphase


@pytest.mark.parametrize("entry", DEFINED, ids=lambda entry: entry.id)
def test_the_commands_on_its_page_run_on_a_file(entry, handbook, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = re.findall(r'class="command"><code>(.*?)</code>', markup(handbook, entry.id))
    advised, own, example, *_ = (shlex.split(html.unescape(text))[1:] for text in found)
    assert example == ["example", entry.id] and "--example" not in own
    for command in {tuple(own), tuple(advised)}:
        id = command[command.index("--entry") + 1]
        assert CliRunner().invoke(app, ["example", id]).exit_code == 0
        with warnings.catch_warnings(record=True, action="always") as caught:
            done = CliRunner().invoke(app, [*command, "--format", "json"], catch_exceptions=False)
        assert any(row["estimate"] is not None for row in json.loads(done.stdout))
        assert not [warning for warning in caught if "no effect" in str(warning.message)]
        if "--variance" in command:
            assert any(row["variance"] for row in json.loads(done.stdout))
