"""The indexed form, as LaTeX for a paper and as SymPy to work with."""

import pickle
import re
import shutil
import subprocess

import numpy as np
import pytest
import sympy

import estimata
from estimata.handbook.site.mathml import mathml
from estimata.handbook.tex import bibtex
from estimata.output.latex_text import escape
from estimata.registry.loading.loader import load
from estimata.registry.records.models import Work
from estimata.symbolic.notation.typesetter import Typesetter
from estimata.testing import grid

STRATIFIED = "textbook.stratified.total"
OWN = """format = 2
family = "own"
[design]
levels = ["strip", "cell"]
data = { y = "cell", yhat = "cell", turnover = "cell" }
draw.s1 = { kind = "srs", level = "strip", size = "m", out_of = "M" }
draw.s2 = { kind = "srs", level = "cell", per = "strip", inside = "s1", size = "n", out_of = "N_i" }
EXTRA
[[entry]]
id = "own.total"
estimate = "ESTIMATE"
source = { derived = "made up" }
"""


@pytest.fixture
def own(tmp_path):
    def write(estimate="sum(N_i / n * (y - yhat + turnover), s2)", extra=""):
        (tmp_path / "own.toml").write_text(
            OWN.replace("EXTRA", extra).replace("ESTIMATE", estimate)
        )
        return tmp_path / "own.toml"

    return write


@pytest.mark.parametrize(
    ("family", "formula", "latex"),
    [
        (
            "stratified",
            "sum(N**2 * var(y, s, per=stratum), stratum)",
            r"\sum_{h} N_{h}^{2} \, s^{2}_{yh}",
        ),
        ("stratified", "sum(y, s)", r"\sum_{h} \sum_{k \in s_{h}} y_{hk}"),
        ("stratified", "sum(x, unit, per=stratum) - Xh", r"\sum_{k=1}^{N_{h}} x_{hk} - X_{h}"),
        ("stratified", "N / sum(N, stratum)", r"\frac{N_{h}}{\sum_{h'} N_{h'}}"),
        ("double", "mean(x, s1) - mean(x, unit)", r"\bar{x}_{s_{1}} - \bar{x}_{U}"),
        ("srs", "sum(y * sum(x, s), s)", r"\sum_{k \in s} y_{k} \, \sum_{l \in s} x_{l}"),
        ("srs", "-max(-n, -N)", r"\min(n, N)"),
        ("srs", "size(s) / size(unit)", r"\frac{n}{N}"),
        (
            "unequal",
            "pairs(pp * y * other(y), s)",
            r"\sum_{k \in s} \sum_{l \in s} \pi_{kl} \, y_{k} \, y_{l}",
        ),
        ("prediction", "(inv(A).T @ xr).T @ x", r"x_{r}^{\top} \, A^{-1} \, x_{k}"),
    ],
)
def test_a_formula_is_set_with_its_indices(family, formula, latex):
    assert Typesetter(load().families[f"textbook.{family}"]).formula(formula) == latex


def test_a_users_names_are_readable_and_can_be_set(own):
    latex = estimata.entry("own.total", spec=own()).latex("estimate")
    assert r"\frac{N_{i}}{n_{i}}" in latex and r"\hat{y}_{ik} + \mathrm{turnover}_{ik}" in latex
    chosen = own(extra="index.strip = 'g'\nlatex.n = '\\nu'\nlatex.s2 = 'r'")
    assert (
        r"\sum_{k \in r_{g}} \frac{N_{i,g}}{\nu_{g}}"
        in estimata.entry("own.total", spec=chosen).latex()
    )


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ("index.plot = 'g'", "unknown level 'plot'"),
        ("index = { strip = 'g', cell = 'g' }", "same index"),
        ("index.strip = 'gg'", "index"),
        ("latex.nn = 'n'", "unknown name"),
        ("latex.n = '\\input{x}'", "not allowed"),
        ("[[symbol]]\nname = 'n'\nlatex = 'n_i'", "write latex.n = 'n_i' in"),
    ],
)
def test_a_fault_in_the_notation_is_named(own, extra, words):
    with pytest.raises(estimata.EstimataError, match=words):
        estimata.entry("own.total", spec=own(extra=extra))


def test_a_block_defines_all_that_it_uses():
    rows = estimata.entry("textbook.unequal.hajek").latex().split("\\\\\n")
    defined = {row.partition(" &")[0].strip() for row in rows}
    assert {"R", "u_{k}", "z_{k}", r"\Delta_{kl}", r"\pi_{k}", r"\pi_{kl}", "y_{k}", "s"} <= defined


@pytest.mark.slow
def test_every_block_compiles_and_fits_a_page(tmp_path):
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    blocks = [entry.latex() for entry in estimata.entries() if entry.parts]
    declared = [entry.latex() for entry in estimata.entries("textbook")]
    assert not [own for own in declared if re.search(r"\\mathit|\\max\(-", own)]
    body = "".join(f"\\[{block}\\]\\newpage\n" for block in blocks)
    head = r"\documentclass{article}\usepackage{amsmath,amssymb}\textwidth=16cm\begin{document}"
    (tmp_path / "all.tex").write_text(f"{head}{body}\\end{{document}}")
    words = ["pdflatex", "-interaction=nonstopmode", "all.tex"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0 and r"Overfull \hbox" not in done.stdout


def test_the_indexed_form_is_sympys_own():
    (N, n, y), (h, k) = map(sympy.IndexedBase, "Nny"), sympy.symbols("h k", integer=True)
    strata = sympy.Symbol("size_stratum")
    form = estimata.entry(STRATIFIED).sympy("estimate", indexed=True)
    assert form == sympy.Sum(N[h] * sympy.Sum(y[h, k], (k, 0, n[h] - 1)) / n[h], (h, 0, strata - 1))
    small = form.subs(strata, 2).doit(deep=False).subs({n[0]: 1, n[1]: 2}).doit()
    assert sympy.simplify(small - N[0] * y[0, 0] - N[1] * (y[1, 0] + y[1, 1]) / 2) == 0
    assert small.diff(y[1, 0]) == N[1] / 2 and r"\sum" in sympy.latex(form)


def test_a_derived_variance_is_differentiated_by_a_size():
    """Cochran: the variance of a stratified total falls by N^2 S^2 / n^2 for each further unit."""
    form = estimata.derive(f"variance_of({STRATIFIED}.estimate)").sympy()
    N, n, y = map(sympy.IndexedBase, "Nny")
    slope = form.subs(sympy.Symbol("size_stratum"), 2).doit(deep=False).diff(n[1])
    values, sizes = np.array([[1.0, 5, 2, 0], [3, 9, 4, 7]]), np.array([3, 4])
    found = sympy.lambdify([N, n, y], slope)(sizes, np.array([2, 2]), values)
    assert found == pytest.approx(-16 * values[1].var(ddof=1) / 4)


def test_an_indicator_in_an_inner_sum_survives_substitution():
    """With Piecewise, SymPy would move it out of the inner sum, and leave its index free."""
    form = estimata.entry("multiphase.one.cluster.direct").sympy(indexed=True)
    M, inside, Y = map(sympy.IndexedBase, ("M", "I_G", "Y"))
    small = form.subs(sympy.Symbol("n2_c"), 2).doit(deep=False)
    small = small.replace(
        lambda term: isinstance(term, sympy.Indexed) and term.base == M, lambda _: 2
    ).doit()
    marks = {inside[0, 0]: 1, inside[0, 1]: 0, inside[1, 0]: 0, inside[1, 1]: 0}
    assert small.subs(marks) == Y[0, 0]


def test_a_second_sample_of_one_level_is_an_indicator(tmp_path):
    (tmp_path / "two.toml").write_text("""format = 2
        family = "two"
        [design]
        levels = ["unit"]
        data = { y = "unit" }
        draw.a = { kind = "srs", level = "unit", size = "n", out_of = "N" }
        draw.b = { kind = "srs", level = "unit", size = "m" }
        [[entry]]
        id = "two.gap"
        estimate = "sum(y, a) - sum(y, b)"
        source = { derived = "made up" }""")
    form = estimata.entry("two.gap", spec=tmp_path).sympy(indexed=True)
    b, y = map(sympy.IndexedBase, "by")
    assert form.subs({"n": 1, "N": 2}).doit() == y[0] - b[0] * y[0] - b[1] * y[1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"indexed": True}, r"dimensions=\{'k': 2\}"),
        ({"indexed": True, "dimensions": {"k": 0}}, "at least 1"),
        ({"indexed": True, "dimensions": {"k": 1, "p": 2}}, "no dimension 'p'"),
        ({"indexed": True, "dimensions": {"k": 7}}, "smaller dimensions"),
        ({"dimensions": {"k": 2}}, "indexed=True"),
    ],
)
def test_wrong_dimensions_are_refused(options, words):
    with pytest.raises(estimata.EstimataError, match=words):
        estimata.entry("textbook.prediction.total").sympy(**options)


def test_the_named_form_has_its_derivative_by_a_matrix():
    form = estimata.entry("multiphase.two.nonexhaustive.simple.synthetic").sympy("variance")
    names = {symbol.name: symbol for symbol in form.free_symbols}
    beta, Sigma = names["beta"], names["Sigma_Zbar_1G"]
    assert (sympy.diff(form, beta) - Sigma * beta - Sigma.T * beta).doit().is_ZeroMatrix
    assert (sympy.diff(form, Sigma) - beta * beta.T).doit().is_ZeroMatrix
    assert sympy.diff(form, beta[0, 0]) != 0
    plain = sympy.Add(*form.args)
    assert form == plain == pickle.loads(pickle.dumps(form)) and hash(form) == hash(plain)


@pytest.mark.parametrize("factor", ["exp(1)", "abs(exp(y))", "abs(2**y)"])
def test_the_grid_reads_back_what_sympy_rewrites(own, factor):
    next(
        check
        for check in grid("own.total", spec=own(f"sum({factor} * y, s2)"))
        if "exact" in check.id
    )()


@pytest.mark.parametrize(
    ("family", "statement", "verdict"),
    [
        ("srs", "derivative(variance_of(mean(y, s)), n) == -var(y, unit) / n**2", "proved"),
        ("srs", "derivative(variance_of(mean(y, s)), n) == -var(y, unit) / (n * N)", "refuted"),
        ("srs", "derivative(expect(mean(y, s)), y) == 1 / N", "proved"),
        ("srs", "derivative(expect(mean(y, s)), y) == 1 / n", "refuted"),
        ("poisson", "derivative(variance_of(sum(y / p, s)), p) == -(y / p)**2", "proved"),
        ("poisson", "derivative(expect(sum(y, s)), p) == 0", "refuted"),
        ("double", "derivative(variance_of(mean(y, s2)), n1) == 0", "proved"),
    ],
)
def test_a_derivative_passes_through_an_expectation(family, statement, verdict):
    assert estimata.check(statement, family=f"textbook.{family}").verdict == verdict


def test_a_derivative_without_a_closed_form_is_refused():
    with pytest.raises(estimata.EstimataError, match="needs a proved closed form"):
        estimata.derive("derivative(expect(abs(mean(y, s) - y) > 1), n)", family="textbook.srs")


@pytest.mark.parametrize(
    ("latex", "letter"),
    [
        (r"\boldsymbol{\beta}", "\U0001d737"),
        (r"\mathbf{\Sigma}", "\U0001d6ba"),
        (r"\mathbb{1}", "\U0001d7d9"),
    ],
)
def test_a_font_survives_in_mathml(latex, letter):
    assert letter in mathml(latex)


@pytest.mark.parametrize(
    ("author", "cited"),
    [
        ("Statistics Utopia", "Statistics Utopia"),
        (
            "Ministry of Trees, Lakes, Hills, and Roads",
            "Ministry of Trees, Lakes, Hills, and Roads",
        ),
        ("Food and Agriculture Office", "Food and Agriculture Office"),
        ("Doe, J.", "Doe"),
    ],
)
def test_an_institution_is_cited_whole(author, cited, tmp_path):
    if not shutil.which("bibtex"):
        pytest.skip("bibtex is not installed")
    (tmp_path / "t.bib").write_text(bibtex([Work(id="a", authors=[author], title="T", year=2020)]))
    (tmp_path / "t.aux").write_text("\\citation{a}\n\\bibstyle{plainnat}\n\\bibdata{t}\n")
    subprocess.run(["bibtex", "t"], cwd=tmp_path, capture_output=True, check=True)
    label = " ".join((tmp_path / "t.bbl").read_text().split()).partition("bibitem[")[2]
    assert re.sub("[{}]", "", label).startswith(f"{cited}(2020)")


def test_a_dollar_stays_one_in_italics(tmp_path):
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        pytest.skip("pdflatex or pdftotext is not installed")
    title = escape("The $5 Survey")
    text = rf"\documentclass{{article}}\begin{{document}}\emph{{{title}}}\end{{document}}"
    (tmp_path / "t.tex").write_text(text)
    subprocess.run(["pdflatex", "t.tex"], cwd=tmp_path, capture_output=True, check=True)
    assert "$5" in subprocess.check_output(["pdftotext", "t.pdf", "-"], cwd=tmp_path, text=True)
