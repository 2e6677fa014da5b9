"""The static site, opened from its files in a real browser."""

import html
import re
import shlex
import warnings
from functools import cache
from urllib.parse import unquote

import pytest
from hypothesis import Phase, find, settings

import estimata
from estimata.testing import examples

SMALL = "multiphase.two.nonexhaustive.simple.small"
DEFINED = [entry for entry in estimata.entries() if entry.parts]


@pytest.fixture
def visit(browser, handbook):
    def page(name="index.html"):
        browser.get("about:blank")
        browser.get(f"{handbook.as_uri()}/{name}")
        return browser

    yield page
    assert browser.get_log("browser") == []


def shown(page):
    return page.execute_script(
        "return [...document.querySelectorAll('.cell')].filter(c => c.offsetParent).map(c => c.id)"
    )


def press(page, *keys):
    from selenium.webdriver import ActionChains

    ActionChains(page).send_keys(*keys).perform()


def wait_for(page, end):
    from selenium.webdriver.support.wait import WebDriverWait

    WebDriverWait(page, 20).until(
        lambda own: (
            own.current_url.endswith(end)
            and own.execute_script("return document.readyState") == "complete"
        )
    )


def test_the_index_has_every_entry_and_loads_nothing(visit):
    page = visit()
    assert sorted(shown(page)) == sorted(entry.id for entry in estimata.entries())
    assert page.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert page.find_elements("css selector", "select") == []


@pytest.mark.parametrize(
    ("id", "words"),
    [
        (SMALL, "estimate \u2248 consistent variance \u2260 inconsistent (1.35) source ! misprint"),
        ("multiphase.two.exhaustive.simple.small", "variance \u2191 conservative (1.61)"),
        ("multiphase.two.exhaustive.cluster.small", "misprint (E3)"),
        ("multiphase.two.partial.cluster.extended", "consistent (with a premise, tested)"),
        ("domain.hajek.ratio.pooled", "variance \u2260 inconsistent source ? doubtful"),
        ("textbook.two_stage.first_stage", "\u2713 unbiased variance \u2193 too small"),
    ],
)
def test_a_cell_says_its_verdicts_in_signs_and_words(visit, id, words):
    assert words in " ".join(visit().find_element("id", id).text.split())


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
    page.find_element("id", "search").send_keys(words)
    assert shown(page) == found
    assert page.find_element("id", "nothing").is_displayed() == (not found)


def test_the_keyboard_alone_leads_to_a_proof_and_back(visit):
    from selenium.webdriver import Keys

    page = visit()
    press(page, "/", "stratified separate", Keys.ENTER)
    wait_for(page, "entries/textbook.stratified.separate_ratio.html")
    for _ in range(30):
        press(page, Keys.TAB)
        if page.switch_to.active_element.text == "The proof":
            break
    press(page, Keys.ENTER)
    assert "by the limit of each sum" in page.find_element("css selector", "[open] .chain").text
    press(page, "/", "poisson", Keys.ENTER)
    wait_for(page, "index.html?q=poisson")
    press(page, "/", Keys.ENTER, Keys.TAB, Keys.ENTER)
    wait_for(page, "entries/textbook.poisson.difference.html")


def test_an_entrys_page_has_all_that_is_known_of_it(visit):
    page = visit("entries/multiphase.three.partial.simple.small.html")
    assert [own.get_attribute("id") for own in page.find_elements("css selector", "h2")] == [
        *("design", "formulas", "source", "assessment", "derived", "proofs", "identical"),
        *("run", "symbols"),
    ]
    text = visit(f"entries/{SMALL}.html").find_element("id", "main").get_attribute("textContent")
    for expected in (
        "Erratum E1",
        "1.3461 times",
        "Counterexamples",
        "20,000 runs",
        "left side is",
    ):
        assert expected in text


def test_a_symbol_leads_to_its_definition_and_buttons_copy(visit):
    page = visit("entries/multiphase.two.exhaustive.simple.synthetic.html")
    page.execute_script("navigator.clipboard.writeText = async (text) => { window.copied = text }")
    page.find_element("css selector", "button").click()
    assert page.execute_script("return window.copied") == estimata.entry(page.title).latex()
    page.find_element("css selector", '[data-target="#beta"]').click()
    assert "coefficients of the full model" in page.find_element("css selector", ":target").text


@pytest.mark.parametrize(
    "name",
    [
        "index.html",
        f"entries/{SMALL}.html",
        "entries/survey.calibrated.mean.html",
        "families/twostage.html",
    ],
)
def test_nothing_is_wider_than_a_phone(visit, browser, name):
    phone = {"width": 360, "height": 740, "deviceScaleFactor": 2, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    try:
        visit(name).execute_script(
            "document.querySelectorAll('details').forEach(d => d.open = true)"
        )
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 360
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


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


def test_the_diagram_has_the_proved_reductions(handbook):
    domain, multiphase = (
        (handbook / "families" / f"{name}.html").read_text("utf-8")
        for name in ("domain", "multiphase")
    )
    assert "domain.hajek.ratio.within equals domain.ht.ratio.within: any-weights" in domain
    assert "simple.extended equals multiphase.two.exhaustive.simple.small" not in multiphase


def test_users_text_stays_text(browser, own_report):
    for path in own_report.rglob("*.html"):
        browser.get(path.as_uri())
        assert browser.execute_script("return [window.ran, document.scripts.length]") == [None, 1]
        assert "<script>window.ran=1</script>" in browser.find_element("id", "main").text


@pytest.mark.parametrize("entry", DEFINED, ids=lambda entry: entry.id)
def test_the_command_on_its_page_runs_it(entry, handbook):
    text = (handbook / "entries" / f"{entry.id}.html").read_text("utf-8").partition('id="run"')[2]
    command = shlex.split(html.unescape(re.search(r"<code>(.*?)</code>", text)[1]))
    _, verb, family, data, _, id = command
    options = {"example": True}
    if data != "--example":
        named = re.findall(r"<code>(\w+)</code>", text.partition('id="symbols"')[0])
        quick = settings(phases=[Phase.generate])
        case = find(examples(id, "estimate"), lambda own: len(own.data) > 3, settings=quick)
        # Only what the page names is given. A vector's columns are x_1, x_2 and so on.
        kept = [name for name in case.data if {name, name.rpartition("_")[0]} & {*named}]
        options = {"data": case.data[kept]}
        for key in ("set", "column"):
            options[key] = {k: v for k, v in case.options.get(key, {}).items() if k in named}
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = estimata.estimate(family, entry=id, **options)
    assert verb == "estimate"
    assert table["estimate"].notna().any()
    assert not [own for own in caught if "no effect" in str(own.message)]
