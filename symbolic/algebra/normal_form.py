"""Typed trees to block matrices of polynomials.

    sum(y - mean(y, s), s)  becomes  [sum y] - G [sum y],  where G is 1 unless s is empty

Two terms with one normal form are equal wherever both are defined. An operator without a rule
becomes an unknown, which equals only itself applied to equal arguments.
"""

from collections.abc import Collection, Hashable, Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

from estimata.registry.language.definedness import Certainties, divisor, needed
from estimata.registry.language.equations import at_root
from estimata.registry.language.rewrite import COMPARISONS
from estimata.registry.language.shapes import ONE, SCALAR
from estimata.registry.language.tree import (
    GROUP,
    ROW,
    WHOLE,
    Node,
    Variable,
    constant,
    make,
    variable,
    zero,
)
from estimata.registry.records.draws import Draw
from estimata.registry.unfolding.statement import Setting
from estimata.symbolic.algebra import inverses
from estimata.symbolic.algebra.guards import guarded, guards_in, lifted
from estimata.symbolic.algebra.intervals import Bounds
from estimata.symbolic.algebra.inverses import Blocks
from estimata.symbolic.algebra.obstacles import GaveUp
from estimata.symbolic.algebra.pair_sums import Pairs
from estimata.symbolic.algebra.polynomials import (
    BOTH,
    FIRST,
    UNIT,
    Algebra,
    Atom,
    Hazard,
    Poly,
    add,
    frozen,
    scale,
    subtract,
)
from estimata.symbolic.algebra.roots import Roots
from estimata.symbolic.algebra.sums import Sums, chain_of


class Strategy(NamedTuple):
    """How far to unfold. Whatever is kept whole counts as an unknown, which is always sound."""

    opens_sums: bool
    splits_vectors: bool
    by_continuity: bool = True  # valid for identities only


class Normaliser:
    """`certain` says what is defined in every unit. The terms in `whole` are not looked into."""

    def __init__(
        self,
        algebra: Algebra,
        setting: Setting,
        strategy: Strategy,
        certain: Certainties,
        whole: Collection[Node] = (),
    ) -> None:
        self.algebra, self.strategy, self.certain, self.whole = algebra, strategy, certain, whole
        self.family, self._layouts = setting.family, setting.layouts
        # Depths that a layout makes the same are one depth.
        self._depths = list(range(len(self.family.levels) + 1))
        if "one-group" in self._layouts:
            self._depths[GROUP] = WHOLE
        if "one-row-per-group" in self._layouts:
            self._depths[ROW] = self._depths[GROUP]
        equal = "equal-groups" in self._layouts
        self.sums = self._sums(sorted({*self._depths}), equal_groups=equal)
        self._bounds, self.roots = Bounds(), Roots(algebra)
        self._known: dict[Node, Blocks] = {}
        self._tied = {s for span in setting.spans for _, value in span for s in value.variables}
        self.pairs = Pairs(algebra, self.sums)
        for draw in (d for d in self.family.draws.values() if d.planned and d.planned == d.size):
            self._know_size(draw)
        for draw in (d for d in self.family.draws.values() if d.joint and d.fixed_size):
            single, joint = (
                self.variable(self.family.variables[n]) for n in (draw.parameter, draw.joint)
            )
            self.pairs.fixed[joint.id] = (single, self.depth(draw.depth), self.depth(draw.per))
        for number, span in enumerate(setting.spans):
            for vector, value in span:
                dimension = vector.shape.rows[0]
                witness = algebra.atom("witness", (number, dimension), number, rows=dimension)
                self._relate(witness, self.variable(vector), self.scalar(value))

    def _sums(self, levels: list[int], *, equal_groups: bool) -> Sums:
        return Sums(self.algebra, levels, equal_groups=equal_groups)

    def _know_size(self, draw: Draw) -> None:
        """A draw has its planned size wherever the stage before it has reached."""
        algebra, size = self.algebra, self.family.variables[draw.size]
        reached = [self.variable(d.symbol) for d in draw.chain if d.depth <= draw.per][:1]
        chain = chain_of(algebra, ((self.variable(draw.symbol).id, 1),))
        count = algebra.times(*map(algebra.of, (self.variable(size), *reached)))
        self.sums.sizes[chain, self.depth(draw.depth), self.depth(draw.per)] = count

    def prepare(self, *roots: Node) -> frozenset[Hazard]:
        """Normalises first what is surely defined, so that no sum guards it in vain.

        Returns the hazards that do not arise in a unit in which the roots are defined.
        """
        reached: dict[Node, None] = {}
        pending = list(roots)
        while pending:
            if (node := pending.pop()) not in reached and node not in self.whole:
                reached[node] = None
                pending += (
                    () if node.operator.binds else node.args[: 1 if node.op == "provided" else None]
                )
        here, local = needed(roots), set()
        for node in sorted(reached, key=lambda node: node.size):
            if _is_partial(node) and (node in here or self.certain.is_sure(node)):
                local |= self._own_hazards(node)
        polys = (poly for root in roots for row in self.blocks(root) for poly in row)
        return frozenset(local | self._met(polys))

    def _own_hazards(self, node: Node) -> set[Hazard]:
        """Those that the operation itself rules out, wherever it is defined."""
        if (operand := divisor(node)) is not None and operand.shape == SCALAR:
            return self._met([self._reciprocal(operand)])
        return self._met(poly for row in self.blocks(node) for poly in row)

    def _met(self, polys: Iterable[Poly]) -> set[Hazard]:
        """The hazards that do not arise where a term with this normal form is defined."""
        algebra, found = self.algebra, set()
        for term in (term for poly in polys for term in poly):
            if not any(algebra.atoms[index].kind == "guard" for index, _ in term[0]):
                found |= algebra.hazards(term)
        return found

    def _relate(self, witness: Atom, vector: Atom, value: Poly) -> None:
        reason = "the premise on what the regressors span"
        self.algebra.add_rule((witness.id, True), (vector.id, False), value, reason)

    @property
    def reached(self) -> list[Node]:
        """The terms normalised so far, each after its parts."""
        return list(self._known)

    def scalar(self, node: Node) -> Poly:
        return self.blocks(node)[0][0]

    def blocks(self, node: Node) -> Blocks:
        if node not in self._known:
            found = self._opaque(node, node) if node in self.whole else self._normalise(node)
            self._known[node] = [[self.roots.reduced(poly) for poly in row] for row in found]
            self._learn(node)
        return self._known[node]

    def _learn(self, node: Node) -> None:
        algebra, certain = self.algebra, self.certain
        if _is_partial(node) and node not in self.whole and certain.is_sure(node):
            algebra.safe |= self._own_hazards(node)
        if node.shape == SCALAR and (node in certain.nonzero or self._is_positive_count(node)):
            # What all terms of a non-zero polynomial share is not zero.
            for atom in algebra.atoms_in(poly := self.scalar(node)):
                if all(atom.id in dict(mono) for mono, _ in poly):
                    algebra.safe.add(atom.payload if atom.kind == "guard" else ~atom.id)

    def _is_positive_count(self, node: Node) -> bool:
        plain = node.op == "sum" and node.args[0].op in ("constant", "variable")
        return plain and self.certain.positive(node)

    def root_equations(self) -> Iterator[Poly]:
        """The function of each root that is defined is 0 there."""
        for node in [n for n in self.reached if n.op == "solve" and n in self.certain.defined]:
            for row in self.blocks(at_root(node)):
                poly = lifted(self.algebra, row[0], self.algebra.safe)
                if poly and not guards_in(self.algebra, poly):
                    yield poly

    def dimensions(self, blocks: tuple[str, ...]) -> list[str]:
        merged: list[str] = []
        for name in blocks:
            if merged and ONE not in (name, merged[-1]) and not self.strategy.splits_vectors:
                merged[-1] += f"+{name}"
            else:
                merged.append(name)
        return merged

    def depth(self, depth: int) -> int:
        return self._depths[depth]

    def variable(self, symbol: Variable) -> Atom:
        by_group = symbol.kind == "area" and "whole-groups" in self._layouts
        outer = (name for name in symbol.inside if name not in self.family.complete)
        low = symbol.low
        return self.algebra.atom(
            "variable",
            symbol,
            symbol.name,
            depth=self.depth(GROUP if by_group else symbol.depth),
            rows=symbol.shape.rows[0],
            cols=symbol.shape.cols[0],
            indicator=symbol.is_indicator,
            sides=BOTH if symbol.kind == "pairs" else FIRST,
            implies=frozenset(self.variable(self.family.variables[name]).id for name in outer),
            positive=symbol.shape == SCALAR
            and low is not None
            and (low > 0 or (symbol.low_open and not low)),
            free=self.strategy.by_continuity
            and symbol.depth == WHOLE
            and not (symbol in self._tied or symbol.is_indicator),
            node=variable(symbol),
        )

    def _normalise(self, node: Node) -> Blocks:
        algebra = self.algebra
        match node.op:
            case "constant":
                return [[scale(UNIT, node.data)]]
            case "length":
                return [[algebra.length("+".join(node.data))]]
            case "identity":
                count = range(len(self.dimensions(node.shape.rows)))
                return [[UNIT if i == j else {} for j in count] for i in count]
            case "zero":
                rows, cols = map(self.dimensions, node.shape)
                return [[{} for _ in cols] for _ in rows]
            case "variable" if node.data.name in self.family.complete:
                return [[UNIT]]
            case "variable":
                return [[algebra.of(self.variable(node.data))]]
            case "sum":
                return self._sum(node, *node.data)
            case "pairs" | "partners" if self.strategy.opens_sums and node.shape == SCALAR:
                return self._sum(node, *node.data)
            case "other" if node.shape == SCALAR:
                return [[self.pairs.other(self.scalar(node.args[0]))]]
            case "when":
                return self._sum(node, node.depth, node.depth)
            case "provided":
                return self.blocks(node.args[0])
            case _ if node.operator.binds:
                # Conditions on the symbol that it binds do not hold inside it.
                return self._opaque(node, node)
        args = [self.blocks(arg) for arg in node.args]
        match node.op:
            case "+" | "-":
                combine = add if node.op == "+" else subtract
                return [[*map(combine, a, b)] for a, b in zip(*args, strict=True)]
            case "neg":
                return self._scaled(args[0], scale(UNIT, -1))
            case "*":
                scalar = int(node.args[0].shape != SCALAR)
                return self._scaled(args[1 - scalar], args[scalar][0][0])
            case "/":
                return self._scaled(args[0], self._reciprocal(node.args[1]))
            case "@":
                return inverses.multiply(algebra, *args)
            case "T":
                return [[*map(algebra.transpose, column)] for column in zip(*args[0], strict=True)]
            case "trace":
                sizes = enumerate(self.dimensions(node.args[0].shape.rows))
                return [[add(*(algebra.trace(args[0][k][k], size) for k, size in sizes))]]
            case "inv" if node.shape == SCALAR:
                return [[self._reciprocal(node.args[0])]]
            case "inv" if self.strategy.opens_sums:
                if (inverse := self._inverse(node, args[0])) is not None:
                    return inverse
            case "function" | "max" if not any(guards_in(algebra, arg[0][0]) for arg in args):
                if (value := self.roots.of(node, *(arg[0][0] for arg in args))) is not None:
                    return [[value]]
            case "stack":
                return self._stack(node, args)
            case "block" if self.strategy.splits_vectors or len(args[0]) == len(
                node.args[0].shape.rows
            ):
                return args[0][slice(*node.data)]
            case "block":
                raise GaveUp("a block of a vector that is kept whole")
            case "integer_power":
                base = args[0][0][0] if node.data >= 0 else self._reciprocal(node.args[0])
                return [[algebra.power(base, abs(node.data))]]
            case "compare":
                if (
                    decided := self._comparison(node.data, args[0][0][0], args[1][0][0])
                ) is not None:
                    return [[decided]]
                if node.paired and node.data != "<":
                    return [[self._by_order(node)]]
                return self._undecided(node, args)
        return self._opaque(node, (node.op, node.data, *map(_key, args)), args)

    def _by_order(self, node: Node) -> Poly:
        """Each comparison of a pair by `<`, so that a rank is one term however it is written."""
        less, more = (
            self.scalar(make("compare", *args, data="<")) for args in (node.args, node.args[::-1])
        )
        outcomes = {"<": less, ">": more, "=": subtract(UNIT, add(less, more))}
        return add(*(poly for sign, poly in outcomes.items() if sign in node.data))

    def _undecided(self, node: Node, args: list[Blocks]) -> Blocks:
        algebra, found = (
            self.algebra,
            self._opaque(node, (node.op, node.data, *map(_key, args)), args),
        )
        left, right = (arg[0][0] for arg in args)
        count = next(algebra.atoms_in(left), None)
        if not count or count.kind != "sum" or left != algebra.of(count) or right:
            return found
        if node.data == ">" and all(algebra.atoms[a].indicator for a, _ in count.payload.mono):
            self.sums.occupied[next(algebra.atoms_in(found[0][0])).id] = count.payload
        return found

    def _reciprocal(self, operand: Node) -> Poly:
        poly = lifted(self.algebra, self.scalar(operand), self.algebra.safe)
        if not self._is_mixed(poly):
            with suppress(inverses.AlwaysZero):
                return inverses.reciprocal(self.algebra, poly)
        node = make("/", constant(1), operand)
        return self._opaque(node, ("reciprocal", frozen(poly)), [[[poly]]])[0][0]

    def _inverse(self, node: Node, matrix: Blocks) -> Blocks | None:
        algebra = self.algebra
        matrix = [[lifted(algebra, poly, algebra.safe) for poly in row] for row in matrix]
        if any(guards_in(algebra, poly) for row in matrix for poly in row):
            return None
        # An invertible semidefinite matrix has invertible leading blocks; others may not.
        if len(matrix) == 1 or self._bounds.semidefinite(node.args[0]):
            with suppress(inverses.AlwaysZero):
                return inverses.block_inverse(algebra, matrix, self.dimensions(node.shape.rows))
        return None

    def _is_mixed(self, poly: Poly) -> bool:
        """Whether a guard is on some terms only. One that is on all terms of a divisor is 1."""
        guards = guards_in(self.algebra, poly)
        return any(guard.id not in dict(mono) for guard in guards for mono, _ in poly)

    def _scaled(self, matrix: Blocks, factor: Poly) -> Blocks:
        return [[self.algebra.times(factor, block) for block in row] for row in matrix]

    def _opaque(self, node: Node, key: Hashable, args: list[Blocks] | None = None) -> Blocks:
        """Unknowns that are equal whenever their keys are."""
        depth = self.depth(node.depth)
        if args and not node.operator.sums:
            depth = self.algebra.inherited(*(p for arg in args for row in arg for p in row))[
                "depth"
            ]
        rows, cols = map(self.dimensions, node.shape)
        facts = {
            "depth": depth,
            "sides": BOTH if node.paired else FIRST,
            "indicator": node.op == "compare",
            "free": node.op == "argmax" and self.strategy.by_continuity,
            "node": node,
        }
        return [
            [
                self.algebra.of(
                    self.algebra.atom(
                        "opaque", (key, node.shape, i, j), (i, j), rows=r, cols=c, **facts
                    )
                )
                for j, c in enumerate(cols)
            ]
            for i, r in enumerate(rows)
        ]

    def _comparison(self, relation: str, left: Poly, right: Poly) -> Poly | None:
        difference = subtract(left, right)
        if len(difference) > 1:
            return None
        (mono, _), value = next(iter(difference.items()), (((), ()), Fraction(0)))
        atoms, safe = self.algebra.atoms, self.algebra.safe
        indicators = tuple(
            (a, e) for a, e in mono if not (atoms[a].positive or (atoms[a].counts and ~a in safe))
        )
        if not all(self.algebra.atoms[index].indicator for index, _ in indicators):
            return None
        on: Poly = {(indicators, ()): 1}
        holds = COMPARISONS[relation]
        return add(scale(on, int(holds(value, 0))), scale(subtract(UNIT, on), int(holds(0, 0))))

    def _sum(self, node: Node, inner: int, outer: int) -> Blocks:
        algebra, over, per = self.algebra, self.depth(inner), self.depth(outer)
        if node.op == "sum" and self.certain.is_empty(node.args[1]):
            return self.blocks(zero(node.shape))
        body, mask = self.blocks(node.args[0]), self.scalar(node.args[1])
        counts = node.shape == SCALAR and all(a.indicator for a in algebra.atoms_in(body[0][0]))
        if over != per and not self.strategy.opens_sums and not counts:
            summand = self._scaled(body, mask)
            if not any(block for row in summand for block in row):
                return summand
            algebra.used["comparing summands"] += 1
            return self._opaque(node, ("sum", over, per, _key(summand)))
        # A mask that does not vary within a unit is itself the guard for that unit's values.
        varies = algebra.inherited(mask)["depth"]
        occupied = mask == UNIT or self.certain.occupied(node.args[1], inner, outer)

        def exposed(hazard: Hazard) -> bool:
            atom = algebra.at_risk(hazard)
            if node.op == "partners" and atom.sides == FIRST:
                return not occupied
            return not occupied if atom.depth <= per else atom.depth < varies

        if node in self.certain.defined and len(mask) == 1 and node.op == "sum":
            for hazard in filter(exposed, self._met(block for row in body for block in row)):
                chain = chain_of(algebra, next(iter(mask))[0])
                algebra.empties.setdefault(hazard, set()).add(chain)
        body = [[guarded(algebra, block, exposed) for block in row] for row in body]
        if node.op == "pairs":
            return [[self.pairs.total(body[0][0], mask, over, per)]]
        if node.op == "partners":
            return [[self.pairs.partners(body[0][0], mask, over, per)]]
        if over == per:
            algebra.used["the premise that a sum has one unit"] += inner != outer
            return self._scaled(body, mask)
        return [[self.sums.total(block, mask, over, per) for block in row] for row in body]

    def _stack(self, node: Node, args: list[Blocks]) -> Blocks:
        names = [name for arg in node.args for name in self.dimensions(arg.shape.rows)]
        stacked: list[tuple[str, Poly]] = []
        for name, (block,) in zip(names, (row for arg in args for row in arg), strict=True):
            if stacked and len(self.dimensions((stacked[-1][0], name))) == 1:
                stacked.append(self._join(stacked.pop(), (name, block)))
            else:
                stacked.append((name, block))
        return [[block] for _, block in stacked]

    def _join(self, *parts: tuple[str, Poly]) -> tuple[str, Poly]:
        """Two vectors as one atom, which spans whatever either of them spans."""
        algebra, polys = self.algebra, [poly for _, poly in parts]
        names = tuple(name for name, _ in parts)
        dimension, key = "+".join(names), (names, tuple(map(frozen, polys)))
        atom = algebra.atom("stack", key, polys, rows=dimension, **algebra.inherited(*polys))
        for side, (name, poly) in enumerate(parts):
            for witness in [w for w in algebra.atoms if w.kind == "witness" and w.rows == name]:
                value = algebra.times(algebra.transpose(algebra.of(witness)), poly)
                inner = (a.payload for a in algebra.atoms_in(value) if a.kind == "dot")
                if not any(index == witness.id for word in inner for index, _ in word):
                    place = (witness.id, names, side)
                    padded = algebra.atom("witness", place, witness.payload, rows=dimension)
                    self._relate(padded, atom, value)
        return dimension, algebra.of(atom)


def _is_partial(node: Node) -> bool:
    return divisor(node) is not None or (node.op, node.data) == ("function", "sqrt")


def _key(matrix: Blocks) -> Hashable:
    return tuple(tuple(map(frozen, row)) for row in matrix)
