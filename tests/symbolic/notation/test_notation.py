"""Entries as SymPy expressions and as LaTeX."""

import pytest
import sympy

import estimata
from estimata.registry.loading.loader import load
from estimata.symbolic.notation.typesetter import Typesetter

SYNTHETIC = "multiphase.two.nonexhaustive.simple.synthetic"


@pytest.mark.parametrize("entry", [e for e in estimata.entries() if e.parts], ids=lambda e: e.id)
@pytest.mark.slow
def test_every_part_is_a_sympy_expression_that_prints(entry):
    for part in entry.parts:
        assert isinstance(entry.sympy(part), sympy.Expr)
        assert sympy.latex(entry.sympy(part))
    assert entry.sympy(unfold=True).free_symbols


def test_sympy_itself_evaluates_the_folded_form():
    expression = estimata.entry(SYNTHETIC).sympy("variance")
    values = {
        "Zbar_1G": [1, 2],
        "beta": [3, 4],
        "Sigma_beta": [[1, 0], [0, 2]],
        "Sigma_Zbar_1G": [[0, 0], [0, 5]],
    }
    sized = expression.subs({sympy.Symbol(name, integer=True, positive=True): 1 for name in "qr"})
    matrices = {s: sympy.ImmutableMatrix(values[s.name]) for s in sized.atoms(sympy.MatrixSymbol)}
    assert sized.xreplace(matrices).doit() == (1 + 2 * 2**2) + 5 * 4**2


def test_the_unfolded_form_has_only_observed_symbols():
    names = {symbol.name for symbol in estimata.entry(SYNTHETIC).sympy(unfold=True).free_symbols}
    assert names - {"q", "r"} == {"Y", "Z1", "Z2", "w", "I_G", "s1_c", "s2_c"}


@pytest.mark.parametrize(
    ("formula", "latex"),
    [
        ("Y + t", "Y + t"),
        ("t + Y", "t + Y"),
        ("t - (Y - w)", "t - (Y - w)"),
        ("(t + Y) * w", r"(t + Y) \, w"),
        ("t * 2", r"t \cdot 2"),
        ("(-t)**2", "(-t)^{2}"),
        ("Z1.T @ mu1", r"Z^{(1) t} \, \bar{Z}^{(1)}_G"),
        ("R1**2", r"(\hat{R}^{(1)})^{2}"),
        ("sum(Y, s2) * t", r"\Bigl(\sum_{s_{2}} Y\Bigr) \, t"),
        ("sum(Y + t, s2) / n2", r"\frac{1}{n_{s_2}} \, \sum_{s_{2}} (Y + t)"),
    ],
)
def test_latex_keeps_the_authors_order_and_meaning(formula, latex):
    assert Typesetter(load().families["multiphase"]).formula(formula) == latex


def test_entries_and_symbols_are_mathematics_in_a_notebook():
    assert (
        r"\hat{Y}_{G,\mathrm{psynth}} &= \hat{\bar{Z}}_{s_1,G}^{t}"
        in estimata.entry(SYNTHETIC)._repr_latex_()
    )
    assert (
        estimata.symbol("multiphase", "R")._repr_latex_()
        == r"$\displaystyle \hat{R} = Y - Z^{t} \, \hat{\beta}_{s_2}$"
    )
