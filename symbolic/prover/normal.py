"""Typed trees to block matrices of polynomials."""

from collections.abc import Collection, Hashable
from fractions import Fraction
from typing import NamedTuple

from estimata.registry.language.rewrite import COMPARISONS
from estimata.registry.language.tree import GROUP, ONE, ROW, SCALAR, WHOLE, Node, Variable, variable
from estimata.registry.unfolding.statement import Setting
from estimata.symbolic.prover import division
from estimata.symbolic.prover.algebra import (
    UNIT,
    Algebra,
    Atom,
    GaveUp,
    Poly,
    add,
    frozen,
    scale,
    subtract,
)
from estimata.symbolic.prover.bounds import Bounds
from estimata.symbolic.prover.division import Blocks
from estimata.symbolic.prover.sums import Sums


class Strategy(NamedTuple):
    """How far to unfold. Whatever is kept whole counts as an unknown, which is always sound."""

    description: str
    opens_sums: bool
    splits_vectors: bool
    keeps_shared_fits: bool = False


class Normaliser:
    def __init__(
        self, algebra: Algebra, setting: Setting, strategy: Strategy, whole: Collection[Node] = ()
    ) -> None:
        self.algebra, self._strategy, self._whole = algebra, strategy, whole
        self._family, self._layouts = setting.family, setting.layouts
        self._single = "one-row-per-group" in setting.layouts
        self._sums = Sums(algebra, equal_groups="equal-groups" in setting.layouts)
        self._bounds = Bounds()
        self._known: dict[Node, Blocks] = {}
        self._tied = {s for span in setting.spans for _, value in span for s in value.variables}
        for number, span in enumerate(setting.spans):
            for vector, value in span:
                dimension = vector.shape.rows[0]
                witness = algebra.atom("witness", (number, dimension), number, rows=dimension)
                self._relate(witness, self._variable(vector), self.scalar(value))

    def _relate(self, witness: Atom, vector: Atom, value: Poly) -> None:
        reason = "a fixed combination of the regressors equals what they are assumed to span"
        self.algebra.add_rule((witness.id, True), (vector.id, False), value, reason)

    @property
    def reached(self) -> list[Node]:
        """The terms normalised so far, each after its parts."""
        return list(self._known)

    def scalar(self, node: Node) -> Poly:
        return self.blocks(node)[0][0]

    def blocks(self, node: Node) -> Blocks:
        if node not in self._known:
            whole = node in self._whole
            self._known[node] = self._opaque(node, node) if whole else self._normalise(node)
        return self._known[node]

    def _dimensions(self, blocks: tuple[str, ...]) -> list[str]:
        merged: list[str] = []
        for name in blocks:
            if merged and ONE not in (name, merged[-1]) and not self._strategy.splits_vectors:
                merged[-1] += f"+{name}"
            else:
                merged.append(name)
        return merged

    def _depth(self, depth: int) -> int:
        return min(depth, GROUP) if self._single else depth

    def _variable(self, symbol: Variable) -> Atom:
        by_group = symbol.kind == "area" and "whole-groups" in self._layouts
        outer = (self._variable(self._family.variables[name]).id for name in symbol.inside)
        return self.algebra.atom(
            "variable",
            symbol,
            symbol.name,
            depth=GROUP if by_group else self._depth(symbol.depth),
            rows=symbol.shape.rows[0],
            cols=symbol.shape.cols[0],
            indicator=symbol.kind in ("sample", "area"),
            implies=frozenset(outer),
            positive=symbol.low is not None
            and (symbol.low > 0 or (symbol.low_open and not symbol.low)),
            free=symbol.depth == WHOLE and symbol not in self._tied,
            node=variable(symbol),
        )

    def _normalise(self, node: Node) -> Blocks:
        algebra = self.algebra
        match node.op:
            case "constant":
                return [[scale(UNIT, node.data)]]
            case "length":
                lengths = (
                    algebra.of(algebra.atom("opaque", name, name))
                    for name in node.data
                    if name != ONE
                )
                return [[add(scale(UNIT, node.data.count(ONE)), *lengths)]]
            case "zero":
                rows, cols = map(self._dimensions, node.shape)
                return [[{} for _ in cols] for _ in rows]
            case "variable":
                return [[algebra.of(self._variable(node.data))]]
            case "sum":
                return self._sum(node)
            case "expect" | "argmax":
                # These bind a symbol, so conditions on that symbol do not hold inside them.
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
                return self._scaled(args[0], division.reciprocal(algebra, args[1][0][0]))
            case "@":
                return division.multiply(algebra, *args)
            case "T":
                return [[*map(algebra.transpose, column)] for column in zip(*args[0], strict=True)]
            case "inv" if node.shape == SCALAR or self._strategy.opens_sums:
                # An invertible semidefinite matrix has invertible leading blocks; others may not.
                if len(args[0]) == 1 or self._bounds.semidefinite(node.args[0]):
                    return division.block_inverse(
                        algebra, args[0], self._dimensions(node.shape.rows)
                    )
            case "stack":
                return self._stack(node, args)
            case "block" if self._strategy.splits_vectors:
                return args[0][slice(*node.data)]
            case "block":
                raise GaveUp("a block of a vector that is kept whole")
            case "integer_power":
                base = (
                    args[0][0][0] if node.data >= 0 else division.reciprocal(algebra, args[0][0][0])
                )
                return [[algebra.times(UNIT, *[base] * abs(node.data))]]
            case "compare":
                if (
                    decided := self._comparison(node.data, args[0][0][0], args[1][0][0])
                ) is not None:
                    return [[decided]]
        return self._opaque(node, (node.op, node.data, *map(_key, args)), args)

    def _scaled(self, matrix: Blocks, factor: Poly) -> Blocks:
        return [[self.algebra.times(factor, block) for block in row] for row in matrix]

    def _opaque(self, node: Node, key: Hashable, args: list[Blocks] | None = None) -> Blocks:
        """Unknowns that are equal whenever their keys are."""
        depth = self._depth(node.depth)
        if args and node.op not in ("sum", "double_sum"):
            depth = self.algebra.inherited(*(p for arg in args for row in arg for p in row))[
                "depth"
            ]
        rows, cols = map(self._dimensions, node.shape)
        facts = {
            "depth": depth,
            "partial": depth != WHOLE,
            "indicator": node.op == "compare",
            "free": node.op == "argmax",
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
        indicators = tuple(item for item in mono if not self.algebra.atoms[item[0]].positive)
        if not all(self.algebra.atoms[index].indicator for index, _ in indicators):
            return None
        on: Poly = {(indicators, ()): 1}
        holds = COMPARISONS[relation]
        return add(scale(on, int(holds(value, 0))), scale(subtract(UNIT, on), int(holds(0, 0))))

    def _sum(self, node: Node) -> Blocks:
        body, mask = self.blocks(node.args[0]), self.scalar(node.args[1])
        over, per = self._depth(node.data[0]), node.data[1]
        if over == per:
            self.algebra.used["a sum over a group of one row is that row's value"] += 1
            return self._scaled(body, mask)
        if self._strategy.opens_sums:
            return [[self._sums.total(block, mask, over, per) for block in row] for row in body]
        summand = self._scaled(body, mask)
        if (over, per) == (ROW, GROUP) and node.shape == SCALAR and body == [[UNIT]]:
            return [[self._sums.total(UNIT, mask, over, per)]]
        if not any(block for row in summand for block in row):
            return summand
        return self._opaque(node, ("sum", over, per, _key(summand)))

    def _stack(self, node: Node, args: list[Blocks]) -> Blocks:
        names = [name for arg in node.args for name in self._dimensions(arg.shape.rows)]
        stacked: list[tuple[str, Poly]] = []
        for name, (block,) in zip(names, (row for arg in args for row in arg), strict=True):
            if stacked and len(self._dimensions((stacked[-1][0], name))) == 1:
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


def _key(matrix: Blocks) -> Hashable:
    return tuple(tuple(map(frozen, row)) for row in matrix)
