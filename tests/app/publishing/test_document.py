"""The generated LaTeX, compiled; and the web page, in a real browser."""

import os
import re
import shutil

import pytest

import estimata
from estimata.publishing.pdf import compile_pdf

NASTY = (
    r"50% of a_b & #1 $x$ \input{/nowhere} <script>window.ran=1</script> ~^ } { Süd 森 β "
    + "w" * 90
)
OWN = f"""
[[work]]
id = "own_work"
authors = ['{NASTY}']
title = '{NASTY}'
year = 2026
doi = "10.1/a_b"

[[quantity]]
name = "own_long_name"
meaning = '{NASTY}'
latex = '\\operatorname{{<script>}}'
formula = "{" + ".join(["(X_r + Q + v_r + W + D + SS + SSE + n + n0 + X) / (n0 + 1)"] * 9)}"

[[entry]]
id = "twostage.own_entry"
title = '{NASTY}'
remark = '{NASTY}'
estimate = "own_long_name * observed / n"
source = {{ work = "own_work", estimate = '{NASTY}' }}

[[claim]]
id = "own_claim"
meaning = '{NASTY}'
statement = "twostage.own_entry.estimate == own_long_name * ybar"
"""


def require(*programs):
    for program in programs:
        if not shutil.which(program):
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("document")
    estimata.document(out)
    return out


@pytest.fixture(scope="module")
def own_folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("own")
    (out / "own.toml").write_text(f'format = 1\nfamily = "twostage"\n{OWN}', encoding="utf-8")
    estimata.document(out, family="twostage", spec=out / "own.toml")
    return out


def assert_compiles_cleanly(folder, *, bibtex=True):
    require("pdflatex")
    files = {name: (folder / name).read_bytes() for name in ("taxonomy.tex", "taxonomy.bib")}
    pdf, log = compile_pdf(files if bibtex else files | {"taxonomy.bib": b""})
    assert pdf.startswith(b"%PDF")
    assert re.findall(r"Overfull.*|.*undefined.*|Missing character.*|.*multiply.*", log) == []


@pytest.mark.parametrize("bibtex", [True, False])
def test_it_compiles_with_no_overfull_box_or_undefined_reference(folder, bibtex):
    assert_compiles_cleanly(folder, bibtex=bibtex)


def test_it_has_every_entry_and_cites_with_dois(folder):
    text = (folder / "taxonomy.tex").read_text().replace(r"\allowbreak{}", "").replace(r"\_", "_")
    assert [entry.id for entry in estimata.entries() if entry.id not in text] == []
    assert text.count(r"\emph{Empty.}") == 6
    assert "doi = {10.1139/cjfr-2012-0381}" in (folder / "taxonomy.bib").read_text()


def test_as_printed_sets_the_sources_forms(tmp_path):
    estimata.document(tmp_path, family="multiphase", as_printed=True)
    tables = (tmp_path / "taxonomy.tex").read_text().partition(r"\subsection{Variants}")[0]
    assert (
        r"\hat{V}(\hat{Y}_{G,\mathrm{psmall}}) = \boxed{\hat{V}(\hat{Y}_{G,\mathrm{synth}})}"
        in tables
    )
    assert "Domain estimation" not in tables
    assert_compiles_cleanly(tmp_path)


def test_another_process_writes_the_same_bytes(own_folder, command, tmp_path):
    assert (
        command(
            "document", "--out", ".", "--family", "twostage", "--spec", own_folder / "own.toml"
        ).returncode
        == 0
    )
    for name in ("taxonomy.tex", "taxonomy.bib", "index.html"):
        assert (tmp_path / name).read_bytes() == (own_folder / name).read_bytes()


def test_users_text_stays_text_in_latex(own_folder):
    assert (
        r"\input"
        not in (own_folder / "taxonomy.tex").read_text() + (own_folder / "taxonomy.bib").read_text()
    )
    assert_compiles_cleanly(own_folder)


def test_without_an_engine_it_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(estimata.EstimataError, match="texlive-latex-recommended"):
        estimata.document(tmp_path, pdf=True)


@pytest.fixture(scope="module")
def browser():
    require("chromium", "chromedriver")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    quiet = "gpu quic background-networking component-update sync".replace(" ", " --disable-")
    for flag in f"--headless --no-first-run --window-size=1200,900 --disable-{quiet}".split():
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


@pytest.fixture
def page(browser, folder):
    browser.get("about:blank")
    browser.get((folder / "index.html").as_uri())
    return browser


def shown(page):
    return page.execute_script(
        "return [...document.querySelectorAll('article:not([hidden])')].map(a => a.id)"
    )


def test_the_page_is_whole_and_offline(page):
    assert len(shown(page)) == len(estimata.entries())
    assert page.get_log("browser") == []
    assert page.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert page.find_elements("css selector", ".formula code") == []
    dangling = """
        return [...document.querySelectorAll('[data-target], a[href^="#"]')]
            .map(e => e.dataset.target ?? e.getAttribute('href').slice(1))
            .filter(id => !document.getElementById(id))"""
    assert page.execute_script(dangling) == []


def test_filters_and_search(page):
    from selenium.webdriver.support.select import Select

    for axis, value in {"phase": "three", "sampling": "cluster", "type": "extended"}.items():
        Select(page.find_element("name", axis)).select_by_value(value)
    assert len(shown(page)) == 3
    page.find_element("id", "search").send_keys("erratum E4")
    assert shown(page) == ["multiphase.three.partial.cluster.extended"]


def test_a_symbol_leads_to_its_definition_and_buttons_copy(page):
    entry = page.find_element("id", "multiphase.two.exhaustive.simple.synthetic")
    page.execute_script("navigator.clipboard.writeText = async (text) => { window.copied = text }")
    page.execute_script("arguments[0].scrollIntoView({block: 'center'})", entry)
    entry.find_element("css selector", "button").click()
    assert (
        page.execute_script("return window.copied")
        == estimata.entry(entry.get_attribute("id")).latex()
    )
    entry.find_element("css selector", '[data-target="multiphase-beta"]').click()
    assert "coefficients of the full model" in page.find_element("css selector", ":target").text


def test_the_diagram_has_the_proved_reductions(page):
    arrows = page.execute_script(
        "return [...document.querySelectorAll('.diagram title')].map(t => t.textContent)"
    )
    assert "domain.hajek.ratio.within equals domain.ht.ratio.within: any-weights" in arrows
    assert not any(
        "simple.extended equals multiphase.two.exhaustive.simple.small" in text for text in arrows
    )


def test_users_text_stays_text_in_the_page(browser, own_folder):
    browser.get((own_folder / "index.html").as_uri())
    assert browser.execute_script("return [window.ran, document.scripts.length]") == [None, 1]
    assert "<script>window.ran=1</script>" in browser.find_element("id", "twostage.own-entry").text
