"""Each operator against each walker: the walker keeps its value, or refuses it by name."""

from dataclasses import replace

import numpy as np
import pytest

from estimata.numeric.dataset import from_case
from estimata.numeric.evaluator import Evaluator
from estimata.numeric.kernels.bordered_matrices import bordered
from estimata.numeric.kernels.quadratic_forms import contracted
from estimata.registry.cases.enumerable import Enumerable
from estimata.registry.cases.exact_values import Exact, elements
from estimata.registry.errors import FormulaError, NoRule
from estimata.registry.language import tree
from estimata.registry.language.common_factors import Canceller
from estimata.registry.language.definedness import Certainties
from estimata.registry.language.derivative import derivative
from estimata.registry.language.operators import OPERATORS, Operator
from estimata.registry.language.rewrite import rewritten, substitute, tidy
from estimata.registry.language.tree import constant, is_constant, make, zero
from estimata.registry.loading.loader import load
from estimata.registry.quotas import PROOF_WORK
from estimata.registry.unfolding.named_form import Folder
from estimata.registry.unfolding.statement import state
from estimata.registry.work import Budget
from estimata.symbolic.algebra.intervals import Bounds
from estimata.symbolic.notation.sympy_form import from_sympy, to_sympy
from estimata.symbolic.prover.strategies import prove

SPEC = """format = 2
family = "all"
[design]
levels = ["unit"]
dimensions = { p = [2, 2] }
data.y = { level = "unit", range = "(0, inf)" }
data.x = { level = "unit", shape = ["p"] }
data.D = { level = "unit", kind = "pairs" }
data.t = { range = "(0, inf)" }
data.r = { range = "[0, 20]" }
let.v = "t * sum(x, unit)"
let.M = "t * sum(x @ x.T, unit)"
draw.s = { kind = "srs", level = "unit", size = "n" }
"""
# Each is a scalar that depends on t through its operator, where the operator has an argument.
FORMULAS = {
    **{name: f"{name}(t)" for name in ("sqrt", "log", "exp", "sin", "cos", "abs")},
    **{name: f"t {name} (t + 2)" for name in "+-*/"},
    "constant": "2",
    "variable": "t",
    "length": "length(x)",
    "neg": "-t",
    "T": "v.T @ v",
    "@": "v.T @ M @ v",
    "trace": "trace(M)",
    "stack": "stack(v, t).T @ stack(v, 1)",
    "block": "block(stack(v, t), 2)",
    "other": "pairs(y * other(t * y), s)",
    "inv": "trace(inv(M))",
    "integer_power": "t**-2",
    "power": "2**t",
    "max": "max(t, 1)",
    "compare": "t > 1/2",
    "sum": "sum(t * y, s)",
    "pairs": "pairs(t * y, s)",
    "double_sum": "double_sum(D, t * y, s)",
    "argmax": "argmax(-(r - t)**2, r)",
    "partners": "sum(y * pairs(y * other(t * y), s, per=unit), s)",
    "quantile": "quantile(t * y, 2/3, s, weights=y)",
    "solve": "solve(sum(r**3 + r - t * y, s), r)",
    "expect": "expect(sum(t * y, s))",
    "draw": "expect(t * size(s))",
}
# The language has no word for these. They arise inside derivatives and kernels.
BUILT = {
    "zero": lambda f: make("trace", make("+", f("M"), zero(f("M").shape))),
    "identity": lambda f: make("trace", make("+", f("M"), make("identity", data=f("M").shape))),
    "bordered": lambda f: make("trace", make("bordered", f("M"), f("v"), f("t"))),
    "when": lambda f: make("when", f("t"), f("n > 1")),
    "provided": lambda f: make("provided", f("t"), f("1 / n")),
}


@pytest.fixture(scope="module")
def statement(tmp_path_factory):
    path = tmp_path_factory.mktemp("operators") / "all.toml"
    path.write_text(SPEC)
    return state(load(path).families["all"], "t == t")


@pytest.fixture(scope="module")
def case(statement):
    return Enumerable(statement.setting, 0).case()


def exactly(node, case):
    return float(elements(Exact(case).column(node)[0])[0])


def numerically(node, case):
    return float(Evaluator(from_case(case)).number(node)[0])


def value(node, case):
    return (numerically if any(n.op == "bordered" for n in node.walk()) else exactly)(node, case)


def differentiated(node, statement, case):
    """The value, plus what the derivative misses of a difference quotient."""
    t, step = statement.left, constant(1e-6)
    ahead, behind = (value(substitute(node, {t: make(op, t, step)}), case) for op in "+-")
    missed = value(derivative(node, t), case) - (ahead - behind) / 2e-6
    return value(node, case) + (missed if abs(missed) > 1e-4 else 0)


def enclosed(node, statement, case):
    return np.clip(value(node, case), *map(float, Bounds().of(node)))


def proved(node, statement, case):
    """The value, if the prover knows that a term is not its successor, and twice it is a sum."""
    twice = replace(statement, left=make("+", node, node), right=make("*", constant(2), node))
    wrong = replace(statement, left=node, right=make("+", node, constant(1)))
    outcomes = [bool(prove(each, Budget(PROOF_WORK)).proof) for each in (twice, wrong)]
    return value(node, case) if outcomes == [True, False] else np.nan


def through(change):
    return lambda node, statement, case: value(change(node, statement), case)


# Each walker, with the operators that it refuses.
WALKERS = {
    "exact values": (lambda node, _, case: exactly(node, case), {"bordered"}),
    "NumPy": (lambda node, _, case: numerically(node, case), {"expect", "draw"}),
    "rewriting": (through(lambda n, _: rewritten(n, lambda own: own)), set()),
    "common factors": (through(lambda n, _: Canceller(from_sums=True)(n)), set()),
    "bordering": (through(lambda n, _: bordered(n)), set()),
    "contraction": (through(lambda n, _: contracted(n)), set()),
    "named form": (
        through(lambda n, s: s.unfolder.formula(Folder(s.unfolder).fold(n))),
        {"bordered", "zero", "identity"},
    ),
    "SymPy": (
        through(lambda n, s: from_sympy(to_sympy(n), s.setting.family)),
        {"bordered", "expect", "draw", "zero", "identity"},
    ),
    "derivative": (
        differentiated,
        {"abs", "max", "compare", "bordered", "double_sum", "argmax", "quantile"},
    ),
    "intervals": (enclosed, set()),
    "normal form": (proved, set()),
}


# These have no value on one population, until a limit writes them out.
OF_THE_DESIGN = [name for name, own in OPERATORS.items() if own.binds == "design"]


@pytest.mark.parametrize("name", OF_THE_DESIGN)
def test_a_first_order_is_refused_or_left_whole(name, statement, case):
    node = statement.unfolder.formula(f"{name}(t * mean(y, s)**2)")
    for walk in (
        exactly,
        numerically,
        lambda n, _: to_sympy(n),
        lambda n, _: derivative(n, statement.left),
    ):
        with pytest.raises(FormulaError):
            walk(node, case)
    back = statement.unfolder.formula(Folder(statement.unfolder).fold(node))
    assert {back, Canceller()(node), bordered(node), contracted(node)} == {node}


def example(name, statement):
    formula = statement.unfolder.formula
    node = BUILT[name](formula) if name in BUILT else formula(FORMULAS[name])
    assert OPERATORS[name] in {part.operator for part in node.walk()}
    return node


@pytest.mark.parametrize("walker", WALKERS)
@pytest.mark.parametrize("name", [name for name in OPERATORS if name not in OF_THE_DESIGN])
def test_a_walker_keeps_the_value_or_refuses(name, walker, statement, case):
    node, (walk, refused) = example(name, statement), WALKERS[walker]
    if name not in refused:
        assert walk(node, statement, case) == pytest.approx(value(node, case))
    else:
        with pytest.raises(FormulaError):
            walk(node, statement, case)


@pytest.mark.parametrize("name", [name for name, own in OPERATORS.items() if own.linear])
def test_a_linear_operator_is_0_at_0(name, statement, case):
    node = next(n for n in example(name, statement).walk() if n.op == name)
    count = len(node.args) if node.operator.linear == "jointly" else 1
    args = [*(zero(arg.shape) for arg in node.args[:count]), *node.args[count:]]
    found = tidy(name, *args, data=node.data)
    assert is_constant(found, 0) or exactly(found, case) == 0


@pytest.fixture
def newcomer(statement, monkeypatch):
    """A row of the table that no walker has heard of."""
    own = Operator("newcomer", 1, partial="search")
    monkeypatch.setattr(tree, "OPERATORS", {**OPERATORS, own.name: own})
    return make(own.name, statement.left)


@pytest.mark.parametrize("walker", ["exact values", "NumPy", "named form", "SymPy"])
def test_a_new_operator_is_refused(walker, newcomer, statement, case):
    with pytest.raises(NoRule, match="newcomer"):
        WALKERS[walker][0](newcomer, statement, case)


def test_nothing_is_assumed_of_a_new_operator(newcomer, statement):
    with pytest.raises(NoRule, match="newcomer"):
        derivative(newcomer, statement.left)
    assert not Certainties([]).is_safe(newcomer)
    assert Bounds().of(newcomer).low < 0
    assert Canceller()(newcomer) is newcomer
    assert not prove(replace(statement, left=newcomer), Budget(PROOF_WORK)).proof


def test_an_operator_that_is_not_in_the_table_makes_no_tree():
    for name, count in (("newcomer", 1), ("inv", 2)):
        with pytest.raises(NoRule, match=name):
            make(name, *[constant(1)] * count)
