"""Tries strategies from the cheapest to the most thorough. A failure proves nothing."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from estimata.registry.cases.exact_values import Exact
from estimata.registry.language.definedness import Certainties
from estimata.registry.language.shapes import ONE, SCALAR
from estimata.registry.language.tree import WHOLE, Node, constant, make, variable
from estimata.registry.records.catalogue import Family
from estimata.registry.records.draws import original
from estimata.registry.unfolding.statement import Statement
from estimata.registry.work import Budget
from estimata.symbolic.algebra.guards import guards_in, lifted
from estimata.symbolic.algebra.intervals import Bounds
from estimata.symbolic.algebra.normal_form import Normaliser, Strategy
from estimata.symbolic.algebra.obstacles import TOO_DEEP, Cause, GaveUp, Obstacle
from estimata.symbolic.algebra.polynomials import Algebra, Hazard, Poly, subtract
from estimata.symbolic.algebra.trees import Terms
from estimata.symbolic.inequalities.axioms import Facts
from estimata.symbolic.inequalities.probes import Probes
from estimata.symbolic.inequalities.signs import Context, Lemma, Signs
from estimata.symbolic.prover.identities import is_zero
from estimata.symbolic.prover.substitution import substituted

_WORK_PER_STRATEGY, _WORK_PER_SIGN = 150_000, 4_000
_MOST_SPLITS = 2
_BY_SUMMANDS = Strategy(opens_sums=False, splits_vectors=True)
OPENED = Strategy(opens_sums=True, splits_vectors=False)
SPLIT = Strategy(opens_sums=True, splits_vectors=True)


class Proof(NamedTuple):
    """How the statement was proved. An inequality has the lemmas that it rests on."""

    normaliser: Normaliser
    lemmas: list[Lemma]
    occupied: tuple[Node, ...] = ()  # the sizes of samples that were taken as empty, and as not


class Attempt(NamedTuple):
    proof: Proof | None
    obstacle: Obstacle | None = None


class Prover:
    def __init__(self, statement: Statement, budget: Budget, cases: Sequence[Exact] = ()) -> None:
        """`cases` meet the premises. They only guide the search."""
        self._cases, self.guarded = cases, False
        self.statement, self._budget = statement, budget
        sides, family = (statement.left, statement.right), statement.setting.family
        originals = (original(depth).name for depth in family.copied)
        self._certain = Certainties(
            sides, (*statement.premises, *first_draws(family)), [*family.complete, *originals]
        )
        self._bounds = Bounds(statement.premises, self._has_sign)

    def attempt(self) -> Attempt:
        obstacle = None
        for strategy, whole in self._plans():
            try:
                normaliser = self.normaliser(strategy, whole)
                if (lemmas := self.settle(normaliser)) is not None:
                    return Attempt(Proof(normaliser, lemmas))
                obstacle = Obstacle(Cause.UNSETTLED, "the rules of algebra")
            except GaveUp as error:
                obstacle = error.obstacle
            except RecursionError:
                obstacle = TOO_DEEP
        return Attempt(None, obstacle)

    def normaliser(
        self, strategy: Strategy, whole: Collection[Node], work: int = _WORK_PER_STRATEGY
    ) -> Normaliser:
        pinned = any(premise.data == "==" for premise in self.statement.premises)
        strategy = strategy._replace(by_continuity=self.statement.relation == "==" and not pinned)
        algebra = Algebra(work, self._budget)
        algebra.spend(0)
        return Normaliser(algebra, self.statement.setting, strategy, self._certain, whole)

    def settle(self, normaliser: Normaliser) -> list[Lemma] | None:
        """None if this way of unfolding does not prove the statement."""
        statement = self.statement
        safe = normaliser.prepare(statement.left, statement.right)
        self.guarded |= any(atom.kind == "guard" for atom in normaliser.algebra.atoms)
        left, right = normaliser.blocks(statement.left), normaliser.blocks(statement.right)
        gaps = [gap for a, b in zip(left, right, strict=True) for gap in map(subtract, b, a)]
        if statement.relation != "==":
            sides = (statement.right, statement.left)
            return self._signs(normaliser, gaps[0], sides, safe, statement.relation == "<")
        equations = list(self._equations(normaliser)) if any(gaps) else []
        algebra, roots = normaliser.algebra, normaliser.roots

        def vanishes(gap: Poly) -> bool:
            if is_zero(algebra, roots, gap, safe, equations):
                return True
            terms = substituted(
                algebra, Terms(normaliser), gap, equations, partial(_is_nonzero, algebra)
            )
            return any(
                is_zero(algebra, roots, normaliser.scalar(term), safe, equations)
                for term in terms
                if term.shape == SCALAR
            )

        return [] if all(map(vanishes, gaps)) else None

    def _equations(self, normaliser: Normaliser) -> Iterator[Poly]:
        algebra = normaliser.algebra
        for premise in (node for node in self.statement.premises if node.data == "=="):
            poly = subtract(*map(normaliser.scalar, premise.args))
            if not guards_in(algebra, poly := lifted(algebra, poly, algebra.safe)):
                yield poly
        yield from normaliser.root_equations()

    def _signs(
        self,
        normaliser: Normaliser,
        gap: Poly,
        roots: tuple[Node, ...],
        safe: frozenset[Hazard],
        strictly: bool = False,
        *,
        thorough: bool = True,
    ) -> list[Lemma] | None:
        facts = Facts(normaliser, self._bounds, self.statement.premises, roots)
        context = Context(safe | normaliser.algebra.safe, thorough=thorough)
        signs = Signs(normaliser, self._bounds, facts, Probes(normaliser, self._cases))
        return signs.non_negative(gap, context, strictly=strictly)

    def _has_sign(self, node: Node) -> bool:
        """For a difference of non-negative terms, or a product or sum that holds one."""
        if node.op not in ("-", "*", "/", "sum") or not node.variables:
            return False
        if node.op == "-" and any(self._bounds.of(arg).low < 0 for arg in node.args):
            return False
        parts = [part for part in node.walk() if part is not node]
        if node.op != "-" and not any(part.op == "-" and part.size < 40 for part in parts):
            return False
        try:
            normaliser = self.normaliser(OPENED, self._signed(parts), _WORK_PER_SIGN)
            safe = normaliser.prepare(node)
            gap = normaliser.scalar(node)
            return self._signs(normaliser, gap, (node,), safe, thorough=False) is not None
        except GaveUp:
            return False

    def _signed(self, nodes: Collection[Node]) -> set[Node]:
        """Quadratic forms and squares, whose sign would be lost if they were multiplied out."""
        forms = (n for n in nodes if n.op in ("@", "integer_power") and n.shape == SCALAR)
        return {n for n in forms if n.args[0].op != "variable" and self._bounds.of(n).low >= 0}

    def doubtful_sizes(self) -> list[Node]:
        """Of the samples that may be empty, and whose sums divide."""
        certain, found = self._certain, []
        for node in self.statement.nodes:
            plain = node.op == "sum" and node.depth == WHOLE and node in certain.defined
            divides = plain and not all(map(certain.is_safe, node.args[0].walk()))
            if divides and not certain.occupied(node.args[1], *node.data):
                found.append(make("sum", constant(1), node.args[1], data=node.data))
        return list(dict.fromkeys(found))[:_MOST_SPLITS]

    def _plans(self) -> Iterator[tuple[Strategy, Collection[Node]]]:
        """Whatever is kept whole counts as an unknown, which is always sound."""
        left, right = (set(side.walk()) for side in (self.statement.left, self.statement.right))

        def shared(wanted: Callable[[Node], bool]) -> set[Node]:
            return set(filter(wanted, left & right))

        if self.statement.relation != "==":
            signed = self._signed(left | right)
            yield _BY_SUMMANDS, signed | shared(lambda n: n.shape == SCALAR and bool(n.variables))
            yield _BY_SUMMANDS, signed
            yield OPENED, signed
            roots = (n.args[0] for n in left | right if n.op == "function" and n.data == "sqrt")
            if squares := {n for n in roots if n.args and n.depth}:
                yield OPENED, signed | squares
            yield (
                OPENED,
                {n for n in left | right if _is_fit(n) and n.op == "@" and n.shape != SCALAR},
            )
        else:
            if fits := shared(_is_fit):
                yield _BY_SUMMANDS, fits
            yield _BY_SUMMANDS, ()
            if fits:
                yield SPLIT, fits
            # The coefficients stay whole, and an inverse beside them is opened.
            coefficients = {
                n for n in fits if n.op == "@" and n.shape.cols == (ONE,) != n.shape.rows
            }
            if coefficients and self.statement.is_asymptotic:
                yield OPENED, coefficients
        yield OPENED, ()
        if any(node.op == "stack" for node in left | right):
            yield SPLIT, ()
        # A size that is the smaller of two often cancels, whichever of them it is.
        if corners := {node for node in left | right if node.op == "max" and node.depth}:
            yield OPENED, corners


def prove(statement: Statement, budget: Budget, cases: Sequence[Exact] = ()) -> Attempt:
    prover = Prover(statement, budget, cases)
    attempt = prover.attempt()
    sizes = prover.doubtful_sizes() if prover.guarded and not attempt.proof else []
    if not sizes:
        return attempt
    # Either all of these samples have a member, or there is a first one that has none.
    proofs = []
    for count in range(len(sizes), -1, -1):
        empty = [make("compare", size, constant(0), data="==") for size in sizes[count:][:1]]
        case = assuming(statement, [*occupied(sizes[:count]), *empty])
        fitting = [c for c in cases if all(all(c.column(premise)) for premise in case.premises)]
        if not (proof := Prover(case, budget, fitting).attempt().proof):
            return attempt
        proofs.append(proof)
    return Attempt(proofs[0]._replace(occupied=tuple(sizes)))


def occupied(sizes: Sequence[Node]) -> list[Node]:
    return [make("compare", size, constant(1), data=">=") for size in sizes]


def assuming(statement: Statement, premises: Sequence[Node]) -> Statement:
    return replace(statement, premises=(*statement.premises, *premises))


def first_draws(family: Family) -> Iterator[Node]:
    """A first draw of a planned size has a member in each of its strata."""
    for draw in family.draws.values():
        reached = all(d.planned == d.size != "" and d.per == draw.per for d in draw.chain)
        if reached:
            size = make("sum", constant(1), variable(draw.symbol), data=(draw.depth, draw.per))
            yield from occupied([size])


def _is_nonzero(algebra: Algebra, poly: Poly) -> bool:
    factors = algebra.atoms_in(poly)
    return len(poly) == 1 and all(a.positive or ~a.id in algebra.safe for a in factors)


def _is_fit(node: Node) -> bool:
    return node.depth == WHOLE and any(part.op == "inv" for part in node.walk("solve"))
