"""The static site, opened from its files in Chromium and in Firefox."""

import pytest
from browsers import ENTER, TAB

import estimata

SMALL = "multiphase.two.nonexhaustive.simple.small"
DEFINED = [entry for entry in estimata.entries() if entry.parts]
SURVEY = {entry.id for entry in DEFINED if entry.family == "survey"}


@pytest.fixture
def visit(browser, handbook):
    yield lambda name="index.html", width=1200: browser.open(f"{handbook.as_uri()}/{name}", width)
    errors, browser.errors = browser.errors, []
    # Firefox may lay out a formula of which half has arrived. The pages' tests count the parts.
    assert [text for text in errors if "Incorrect number of children" not in text] == []


def shown(page):
    return [id for id in page.each(".cell", "e.offsetParent && e.id") if id]


def test_the_index_has_every_entry_counts_the_estimators_and_loads_nothing(visit):
    page = visit()
    assert sorted(shown(page)) == sorted(entry.id for entry in estimata.entries())
    assert page.text("#count") == f"{len(DEFINED)} of {len(DEFINED)} estimators"
    loaded = page.value("performance.getEntriesByType('resource').map(own => own.name)")
    assert [name for name in loaded if not name.startswith("data:")] == []


def test_a_cell_says_its_verdicts_in_signs_and_words(visit):
    page = visit()
    for id, words in {
        SMALL: "variance \u2260 inconsistent (35 % too large) source ! misprint (in Cullmann",
        "multiphase.two.exhaustive.simple.small": "\u2191 conservative (61 % too large)",
        "multiphase.two.partial.cluster.extended": "consistent (with a premise, tested)",
        "multiphase.two.exhaustive.simple.extended": "source \u2713 checked",
        "domain.hajek.ratio.pooled": "(2.4 times the true one) source ? doubtful",
        "textbook.srs.jackknife": "conservative (2 times the true one) source \u2013 not checked",
    }.items():
        assert words in page.text(f'[id="{id}"]')


def test_a_slight_error_does_not_look_like_a_large_one(visit):
    page = visit()
    ids = (
        "multiphase.three.nonexhaustive.cluster.extended",
        "multiphase.two.partial.cluster.small",
    )
    looks = "[getComputedStyle(e.parentNode.previousSibling).color, e.offsetWidth]"
    (slight,), (large,) = (page.each(f'[id="{id}"] .gauge span', looks) for id in ids)
    assert slight[0] != large[0] and 20 * slight[1] < large[1]


@pytest.mark.parametrize(
    ("words", "found"),
    [
        ("hartley ross", ["textbook.srs.hartley_ross"]),
        ("Olofsson user", ["textbook.map.users"]),
        ("bjornstad optimal", ["twostage.optimal"]),
        ("poisson Hájek", ["textbook.poisson.hajek", "textbook.no_joint.hajek"]),
        ("with replacement hansen cluster", ["textbook.replaced_clusters.total"]),
        (SMALL, [SMALL]),
        ("no such thing", []),
    ],
)
def test_one_box_finds_by_name_author_or_design(visit, words, found):
    page = visit()
    page.press(f"/{words}")
    assert shown(page) == found
    assert page.each("#nothing", "e.hidden") == [bool(found)]


@pytest.mark.parametrize(
    ("words", "among", "not_among"),
    [
        ("non-exhaustive", {SMALL}, "multiphase.two.exhaustive.simple.small"),
        ("exhaustive", {"multiphase.two.exhaustive.simple.small"}, SMALL),
        ("stratified two-stage", SURVEY, "textbook.srs.mean"),
        ("multistage", {"textbook.three_stage.total", *SURVEY}, "textbook.stratified.total"),
        ("Hájek estimator", {"survey.weighted.mean", "domain.hajek.direct"}, "domain.ht.direct"),
        ("GREG", {"survey.calibrated.total", "textbook.calibration.linear"}, "survey.raked.total"),
        ("calibration", {"survey.raked.mean", "textbook.calibration.raking"}, SMALL),
        ("psmall", {SMALL}, "multiphase.two.nonexhaustive.simple.synthetic"),
        ("stratification", {"textbook.stratified.total", *SURVEY}, "textbook.poisson.total"),
        ("post-stratified", {"textbook.poststratified.total"}, "textbook.stratified.total"),
        ("Taylor linearization", SURVEY, SMALL),
    ],
)
def test_the_search_knows_the_words_of_the_field(visit, words, among, not_among):
    found = shown(visit(f"index.html?q={words}"))
    assert among <= set(found) and not_among not in found


def test_a_search_leads_to_a_claim_and_its_proof(visit):
    page = visit()
    page.press(f"/coincide{ENTER}{ENTER}")
    page.wait_for("multiphase.html#claim-partial-phases-coincide")
    text = page.text("details:target")
    assert text.startswith("The partially exhaustive formulas are the same for two and for three")
    assert "true, proved in all 16 cases" in text and "through the misprint E2" in text
    assert text.count("by the definition of the entry") == 2


def test_the_questions_lead_from_a_design_to_its_estimators(visit):
    page = visit()
    for name, presses in {"draw": 1, "strata": 1, "clusters": 2, "phases": 2, "target": 2}.items():
        page.tab_to(f"[name={name}]")
        page.press("\ue015" * presses)
    found = set(shown(page))
    assert {"textbook.stratified.mean", "survey.weighted.mean"} <= found
    assert not found & {"textbook.srs.mean", "textbook.stratified.total", SMALL}
    assert set(shown(visit("index.html" + page.value("location.search")))) == found


def test_the_keyboard_alone_leads_to_a_proof_and_back(visit):
    page = visit()
    page.press(f"/stratified separate{ENTER}")
    page.wait_for("entries/textbook.stratified.separate_ratio.html")
    for _ in range(2):
        page.tab_to(".answer-block summary")
    page.press(ENTER)
    proof = page.text(".answer-block [open]")
    for words in ("Taylor variable", "by the large-sample value", "2^68 copies"):
        assert words in proof
    page.value("history.back()")
    page.wait_for("index.html?q=stratified+separate")
    assert page.each("#search", "e.value") == ["stratified separate"]
    assert shown(page) == ["textbook.stratified.separate_ratio"]
    visit(f"entries/{SMALL}.html").press(f"/poisson sampling bernoulli{ENTER}")
    page.wait_for("index.html?q=poisson+sampling+bernoulli")
    page.press(f"/{ENTER}{TAB}{ENTER}")
    page.wait_for("entries/textbook.poisson.difference.html")


def test_the_keyboard_reaches_a_symbol_and_the_buttons(visit):
    page = visit("entries/multiphase.two.exhaustive.simple.synthetic.html")
    page.value("void (navigator.clipboard.writeText = async (text) => { window.copied = text })")
    page.tab_to('[data-target="#beta"]')
    assert page.value("getComputedStyle(document.activeElement).color") == "rgb(11, 92, 173)"
    page.tab_to(".takeaway button")
    page.press(ENTER)
    assert page.value("window.copied") == estimata.entry(page.value("document.title")).latex()
    page.press(TAB + ENTER)
    assert page.value("window.copied").startswith("@article{mandallaz2013,")
    page.each('#main-formulas [data-target="#beta"][tabindex]', "e.focus()")
    page.press(ENTER)
    page.wait_for("#symbol-beta")
    assert "coefficients of the full model" in page.text(":target")


def test_every_finding_can_be_opened(visit):
    page = visit()
    totals = page.each("#findings h3", "Number(e.textContent.split(': ').pop())")
    assert page.each("#findings li", "e.querySelectorAll('a').length") == [1] * sum(totals)


@pytest.mark.parametrize(
    "name",
    [
        "index.html",
        f"entries/{SMALL}.html",
        "entries/survey.calibrated.mean.html",
        "families/twostage.html",
        "families/multiphase.html",
    ],
)
def test_a_phone_shows_it_whole_and_legibly(visit, name):
    page = visit(name, 360)
    page.each("details", "e.open = true")
    assert page.value("document.documentElement.scrollWidth") <= 360
    assert all(height >= 11 for height in page.each("svg text", "e.getBoundingClientRect().height"))


def test_users_text_stays_text(browser, own_report):
    for path in own_report.rglob("*.html"):
        browser.open(path.as_uri())
        assert browser.value("[window.ran ?? null, document.scripts.length]") == [None, 1]
        assert "<script>window.ran=1</script>" in browser.text("#main")
