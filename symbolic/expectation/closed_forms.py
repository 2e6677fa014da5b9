"""Proofs and closed forms of statements with expectations."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from estimata.registry import quotas
from estimata.registry.cases.exact_values import Exact
from estimata.registry.errors import FormulaError
from estimata.registry.language.definedness import divisor
from estimata.registry.language.shapes import ONE, SCALAR
from estimata.registry.language.syntax import Syntax
from estimata.registry.language.tree import Node, Variable, constant, make, variable, zero
from estimata.registry.unfolding.statement import Setting, Statement
from estimata.registry.unfolding.unfolder import unfolder
from estimata.registry.work import Budget
from estimata.symbolic.algebra.obstacles import RANDOM_DIVISOR, TOO_DEEP, Cause, GaveUp, Obstacle
from estimata.symbolic.algebra.polynomials import Atom, Poly, accumulate, scale, subtract
from estimata.symbolic.algebra.trees import Inexpressible, Terms
from estimata.symbolic.expectation.averages import facts_about
from estimata.symbolic.expectation.expectations import Averager
from estimata.symbolic.expectation.partial_fractions import summand
from estimata.symbolic.expectation.random_counts import CountAverager, by_counts
from estimata.symbolic.expectation.redraws import is_redrawn, stacked
from estimata.symbolic.expectation.textbook_form import Arranger
from estimata.symbolic.prover.identities import is_zero
from estimata.symbolic.prover.strategies import assuming, prove
from estimata.symbolic.prover.substitution import substituted

_SEARCHED = {"solve": "the root of an equation", "quantile": "a quantile"}
_SEARCHED |= {"argmax": "a parameter that is fitted by a maximum"}


class Closed(NamedTuple):
    """A formula without expectations, and what it needs besides the premises that were given."""

    formula: Syntax
    premises: tuple[str, ...]
    own: tuple[str, ...] = ()  # those without which the formula itself may be undefined


class _Bound(NamedTuple):
    term: str
    relation: str
    number: Fraction | int


def _is_random(forms: Averager, *doubts: Poly | Node) -> bool:
    found = (d.variables if isinstance(d, Node) else forms.contents.of(d) for d in doubts)
    return any(is_redrawn(symbol) for symbols in found for symbol in symbols)


def _premise(forms: Averager, doubt: Poly | Node) -> _Bound:
    """What would rule out that the divisor is zero."""
    if not doubt:
        raise GaveUp("a divisor is always zero")
    arranger = Arranger(forms)
    if _is_random(forms, doubt):
        raise GaveUp(RANDOM_DIVISOR)
    if isinstance(doubt, Node):
        raise GaveUp(f"{arranger.folded(doubt)} may be undefined where no sum evaluates it")
    (atom, *others), offset = forms.algebra.atoms_in(doubt), -doubt.get(((), ()), 0)
    own = forms.algebra.of(atom)
    if (
        not others
        and forms.algebra.is_whole(atom)
        and doubt.get(next(iter(own))) == 1 == len(doubt) - bool(offset)
    ):
        return _Bound(str(arranger.plain(own)), ">=", offset + 1)
    for side in (1, -1):
        if (floor := forms.divisors.floor(scale(doubt, side))) and floor[0] >= 0:
            return _Bound(str(arranger.plain(scale(doubt, side))), ">", 0)
    return _Bound(f"abs({arranger.plain(doubt)})", ">", 0)


def _premises(forms: Averager, doubts: Sequence[Poly | Node]) -> tuple[str, ...]:
    """Of several lower bounds on one count, the largest."""
    bounds = sorted({_premise(forms, doubt) for doubt in doubts}, key=lambda b: (len(b.term), b))
    return tuple({bound[:2]: " ".join(map(str, bound)) for bound in bounds}.values())


def closed_form(
    setting: Setting, node: Node, premises: Sequence[Node], work: int = quotas.PROOF_WORK
) -> Closed:
    """Raises GaveUp with the reason if there is none."""
    forms = Averager(setting, [node], premises, Budget(work), assumes=True)
    blocks = forms.blocks(forms.roots_in_worlds[0])
    if any(atom.kind == "unknown" for row in blocks for atom in forms.algebra.atoms_in(*row)):
        raise GaveUp(forms.obstacle or "a moment has no closed form")
    needed, arranger = _premises(forms, forms.missing()), Arranger(forms)
    try:
        if len(blocks) == len(blocks[0]) == 1:
            formula = arranger.formula(blocks[0][0])
            # A variance divides by its count less 1, which the plain sums may not.
            own = forms.doubts_about(unfolder(forms.family).formula(formula))
            return Closed(
                formula, _premises(forms, [*forms.missing(), *own]), _premises(forms, own)
            )
        return Closed(arranger.folded(arranger.terms.matrix(blocks, node.shape)), needed)
    except Inexpressible:
        raise GaveUp(forms.obstacle or "the language has no word for the result") from None


def _readings(statement: Statement, budget: Budget) -> Iterator[Averager]:
    """From the one that needs the fewest premises."""
    sides = (statement.left, statement.right)
    given = (statement.setting, sides, statement.premises, budget)
    yield (first := Averager(*given))
    if first.small:
        yield Averager(*given, assumes=True)
    relations = {premise.data for premise in statement.premises}
    within_sums = any(atom.kind == "reciprocal" and atom.depth for atom in first.algebra.atoms)
    if within_sums and statement.relation == "==" and "==" not in relations:
        yield Averager(*given, assumes=True, by_continuity=True)
    if any(by_counts(side) is not side for side in sides):
        yield CountAverager(*given)


def without_closed_form(statement: Statement) -> str:
    """Why its expectations have none, where their form already shows that. Else empty."""
    for node in (node for node in statement.nodes if node.op == "expect"):
        held = {term.data for term in stacked(node.args[1]) if term.op == "variable"}
        drawn = {draw.data.symbol for draw in node.args[3:]} - held
        for operand in filter(None, map(divisor, node.args[0].walk())):
            if operand.shape != SCALAR and not drawn.isdisjoint(operand.variables):
                return "a matrix to invert is random"
        for part in node.args[0].walk():
            if part.op in _SEARCHED and not drawn.isdisjoint(part.variables):
                return f"{_SEARCHED[part.op]} is random"
    return ""


def divides_by_sample(statement: Statement) -> bool:
    """Whether a divisor varies with the sample, and is no count that could be held first."""
    if any(by_counts(side) is not side for side in (statement.left, statement.right)):
        return False
    for node in (node for node in statement.nodes if node.op == "expect"):
        drawn = {draw.data.symbol for draw in node.args[3:]}
        divisors = filter(None, map(divisor, node.args[0].walk()))
        if any(not drawn.isdisjoint(operand.variables) for operand in divisors):
            return True
    return False


def obstacle(statement: Statement, budget: Budget, cases: Sequence[Exact] = ()) -> Obstacle | None:
    """Why the statement is not proved; None if it is."""
    reason = None
    try:
        for forms in _readings(statement, budget):
            if not _holds(forms, statement, budget, cases):
                reason = reason or forms.obstacle or Obstacle(Cause.UNSETTLED, "the closed forms")
            elif _is_random(forms, *forms.missing()):
                reason = reason or RANDOM_DIVISOR
            else:
                break
        else:
            return reason
        needed = _premises(forms, forms.missing())
        return Obstacle(Cause.PREMISE, premises=needed) if needed else None
    except GaveUp as error:
        return reason or error.obstacle
    except FormulaError as error:
        return reason or Obstacle(Cause.NO_RULE, error.reason)
    except RecursionError:
        return TOO_DEEP


def _holds(forms: Averager, statement: Statement, budget: Budget, cases: Sequence[Exact]) -> bool:
    left, right = map(forms.blocks, forms.roots_in_worlds)
    gaps = [gap for a, b in zip(left, right, strict=True) for gap in map(subtract, b, a)]
    gaps = [forms.sums.cancelled(gap) for gap in gaps]
    if all(_vanishes(forms, gap) for gap in gaps):
        return statement.relation != "<"
    if statement.relation != "==" and _has_sign(forms, gaps[0], statement, budget, cases):
        return True
    if all(_by_equations(forms, gap, statement, budget) for gap in gaps if gap):
        return True
    return statement.relation != "==" and _by_averages(forms, gaps[0], statement, budget)


def _vanishes(forms: Averager, gap: Poly) -> bool:
    """As a whole, or unit by unit: sums with one factor add up to 0 if their summands do.

    Fractions in two sizes, such as n / (N - n), have no one form inside a sum.
    """
    algebra = forms.algebra
    if is_zero(algebra, forms.roots, gap, frozenset(), forms.equations()):
        return True
    summands: dict[object, Poly] = {}
    for (mono, word), value in gap.items():
        sums = [algebra.atoms[a] for a, e in mono if e == 1 and algebra.atoms[a].kind == "sum"]
        own = max(sums, key=lambda a: (-a.depth, not algebra.is_whole(a), a.id), default=None)
        if own is None:
            return False
        factor = (tuple(item for item in mono if item[0] != own.id), word, own.payload[:2])
        accumulate(summands.setdefault(factor, {}), summand(own), value)
    return all(_vanishes(forms, poly) for poly in summands.values())


def _has_sign(
    forms: Averager, gap: Poly, statement: Statement, budget: Budget, cases: Sequence[Exact]
) -> bool:
    if any(atom.kind == "unknown" for atom in forms.algebra.atoms_in(gap)):
        return False
    try:
        term = unfolder(forms.family).formula(Arranger(forms).formula(gap))
    except Inexpressible:
        return False
    # Its variances may divide by more than the statement does, and must then be defined too.
    if forms.doubts_about(term):
        term = Arranger(forms).terms.poly(gap)
    return bool(prove(replace(statement, left=constant(0), right=term), budget, cases).proof)


def _by_equations(forms: Averager, gap: Poly, statement: Statement, budget: Budget) -> bool:
    terms = substituted(
        forms.algebra,
        Terms(forms),
        gap,
        forms.equations(),
        lambda p: not forms.divisors.doubtful(p),
    )
    return any(
        prove(replace(statement, left=zero(term.shape), right=term), budget).proof for term in terms
    )


class _Unknowns(Terms):
    """Gives a symbol to each mean that has no closed form."""

    def _express(self, atom: Atom) -> Node:
        if atom.kind == "unknown" and atom.rows == atom.cols == ONE:
            return variable(Variable(f"_mean{atom.id}", depth=atom.depth))
        return super()._express(atom)


def _by_averages(forms: Averager, gap: Poly, statement: Statement, budget: Budget) -> bool:
    terms, known = _Unknowns(forms), dict[Node, None]()
    for fact in facts_about(statement):
        with suppress(Inexpressible):
            if poly := forms.sums.cancelled(forms.scalar(forms.worlds.renamed(fact))):
                rest = subtract(gap, poly)
                if statement.relation == "<=" and is_zero(
                    forms.algebra, forms.roots, rest, frozenset(), forms.equations()
                ):
                    return True
                known[make("compare", terms.poly(poly), constant(0), data=">=")] = None
    if not known:
        return False
    signed = assuming(replace(statement, left=constant(0), right=terms.poly(gap)), [*known])
    return bool(prove(signed, budget).proof)
