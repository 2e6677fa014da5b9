"""The handbook and the report as LaTeX, compiled."""

import re
import subprocess

import pytest

import estimata
from estimata.handbook.pdf import compile_pdf
from estimata.version import version


@pytest.fixture
def compiled(require, tmp_path):
    """The text of each page. No box may be overfull, and no reference undefined."""

    def pages(folder, stem="taxonomy", *, bibtex=True):
        require("pdflatex", "pdftotext")
        files = {name: (folder / name).read_bytes() for name in (f"{stem}.tex", f"{stem}.bib")}
        pdf, log = compile_pdf(files if bibtex else files | {f"{stem}.bib": b""}, stem)
        faults = r"Overfull.*|.*undefined.*|Missing character.*|.*multiply.*|.*does not exist.*"
        assert re.findall(faults, log) == []
        (tmp_path / "own.pdf").write_bytes(pdf)
        text = subprocess.check_output(["pdftotext", "-layout", tmp_path / "own.pdf", "-"])
        return text.decode().split("\f")[:-1]

    return pages


def test_the_tables_come_first_and_the_proofs_last(handbook, compiled):
    pages = compiled(handbook)
    assert re.search(r"Table 1: Simple two-phase[^\f]*\(35 % too large\)", pages[0])
    appendix = next(at for at, page in enumerate(pages) if "Proofs and counterexamples" in page)
    assert "by the definition of" in pages[appendix]
    assert not any("by the definition of" in page for page in pages[:appendix])


def test_the_taxonomy_alone_is_a_paper(handbook, tmp_path, compiled):
    estimata.document(tmp_path, family="multiphase")
    pages = compiled(tmp_path)
    assert len(pages) <= 25
    start = " ".join("".join(pages[:6]).split())
    tables = re.findall(r"Table \d: (\w+ \w+)-phase sampling (?!\(cont)", start)
    assert tables == ["Simple two", "Simple three", "Cluster two", "Cluster three"]
    assert "Mandallaz (2013a), estimate (25), variance (26)" in start
    assert "Findings" not in start.partition("Table 1")[2]
    assert "by the definition of" not in "".join(pages)


def test_it_has_every_entry_and_cites_with_dois(handbook):
    text = (handbook / "taxonomy.tex").read_text()
    text = text.replace(r"\allowbreak{}", "").replace(r"\_", "_")
    assert [entry.id for entry in estimata.entries() if entry.id not in text] == []
    assert text.count(r"\emph{Empty.}") == 6
    assert "doi = {10.1139/cjfr-2012-0381}" in (handbook / "taxonomy.bib").read_text()


def test_over_a_hundred_entries_are_sourced_and_assessed():
    defined = [entry.to_dict() for entry in estimata.entries() if entry.parts]
    assert len(defined) >= 100
    assert [own["id"] for own in defined if not (own["source"] and own["assessments"])] == []


def test_as_printed_sets_the_sources_forms(handbook, tmp_path, compiled):
    estimata.document(tmp_path, family="multiphase", as_printed=True)
    tables = (tmp_path / "taxonomy.tex").read_text().partition(r"\subsection{Notation}")[0]
    assert (
        r"\hat{V}(\hat{Y}_{G,\mathrm{psmall}}) = \boxed{\hat{V}(\hat{Y}_{G,\mathrm{synth}})}"
        in tables
    )
    assert "Domain estimation" not in tables
    assert compiled(tmp_path, bibtex=False)


def test_a_report_has_one_spec_in_a_few_pages(designs, tmp_path, compiled):
    text = (designs / "villages.toml").read_text().replace("sum(N / n * M**2", "sum(M**2")
    (tmp_path / "slip.toml").write_text(text)
    estimata.document(tmp_path, only_spec=True, spec=tmp_path / "slip.toml")
    pages = compiled(tmp_path, "report")
    assert len(pages) <= 4
    words = " ".join("".join(pages).split())
    for expected in (
        f"estimata {version()} from slip.toml",
        "Second stage: a simple random sample of homes in each drawn village, of size",
        "The variance that the design gives",
        "The estimate is unbiased. Unbiased: proved.",
        "by averaging over s2",
        "The stated variance errs on the low side",
        "Counterexample",
    ):
        assert expected in words
    assert [path.name for path in (tmp_path / "entries").iterdir()] == ["villages.total.html"]


def test_a_report_needs_a_spec(tmp_path):
    with pytest.raises(estimata.EstimataError, match="Name its file with --spec"):
        estimata.document(tmp_path, only_spec=True)


def test_another_process_writes_the_same_bytes(own_report, command, tmp_path):
    words = ("document", "--out", ".", "--only-spec", "--fresh", "--spec", own_report / "own.toml")
    assert command(*words).returncode == 0
    written = [path.relative_to(tmp_path) for path in tmp_path.rglob("*.*") if path.is_file()]
    assert len(written) == 8
    for name in written:
        assert (tmp_path / name).read_bytes() == (own_report / name).read_bytes()


def test_users_text_stays_text(own_report, compiled):
    assert r"\input" not in "".join(path.read_text() for path in own_report.glob("report.*"))
    assert "50% of a" in "".join(compiled(own_report, "report"))


def test_users_text_stays_text_in_the_handbook(own_report, designs, tmp_path, compiled):
    text = (own_report / "own.toml").read_text("utf-8")
    nasty = re.search(r"title = ('.*')", text)[1]
    own = (designs / "strata.toml").read_text()
    own = own.replace("[design]", f"[design]\ntitle = {nasty}\nsummary = {nasty}")
    own = own.replace("[[entry]]", f"[[entry]]\ntitle = {nasty}\nremark = {nasty}")
    (tmp_path / "own.toml").write_text(own, encoding="utf-8")
    estimata.document(tmp_path, family="strata", proofs=True, spec=tmp_path / "own.toml")
    assert r"\input" not in (tmp_path / "taxonomy.tex").read_text()
    assert compiled(tmp_path)


def test_without_an_engine_it_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(estimata.EstimataError, match="texlive-latex-recommended"):
        estimata.document(tmp_path, pdf=True)
