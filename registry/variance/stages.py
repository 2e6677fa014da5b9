"""A design's draws as trees, and which draw each sum of a formula runs over.

    sum(x + s * y, unit)  becomes  sum(x, unit) + sum(x + y, s) - sum(x, s)

Each sum then belongs to one draw of each level. A sum over the overlap of two samples belongs to
none, and phases side by side have no order: both are refused.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from estimata.registry.errors import FormulaError
from estimata.registry.language.definedness import runs_over
from estimata.registry.language.rewrite import substitute, tidy, times
from estimata.registry.language.tree import Node, constant, make
from estimata.registry.records.catalogue import Family
from estimata.registry.records.draws import Draw


@dataclass(frozen=True, eq=False)
class Step:
    """One draw. What its kind does not have is 1."""

    draw: Draw
    member: Node
    size: Node
    out_of: Node
    probability: Node

    @property
    def count(self) -> Node:
        return make("sum", constant(1), self.member, data=(self.draw.depth, self.draw.per))

    @property
    def is_sized(self) -> bool:
        return self.draw.kind.is_sized

    @property
    def is_fixed(self) -> bool:
        """Whether every sample has the same size."""
        return self.is_sized and self.draw.planned == self.draw.size

    @property
    def chance(self) -> Node:
        """Of an eligible unit, in a draw without replacement."""
        return (
            tidy("/", self.size, self.out_of) if self.draw.kind.takes_subset else self.probability
        )


class Sampling:
    """`named` unfolds a formula of the design."""

    def __init__(self, family: Family, named: Callable[[str], Node]) -> None:
        self.family, self.steps = family, [_step(draw, named) for draw in family.draws.values()]
        for step in (s for s in self.steps if s.draw.kind.is_listed and not s.draw.parameter):
            raise FormulaError(
                f"the design takes {step.draw.name} as it was observed, and does not say how a "
                "larger one would be drawn. Simulation can judge it"
            )
        self.is_random = cache(self._is_random)
        # A search asks about many formulas that share most of their terms.
        self._counting, self._split_throughout = cache(self._with_counts), cache(self._split_each)

    def inside(self, step: Step | None) -> list[Step]:
        return [s for s in self.steps if s.draw.outer is (step.draw if step else None)]

    def phases(self, first: Step, used: Collection[Step]) -> list[Step]:
        """The draw and its later phases, as far as the last that is used."""
        later = [s for s in self.inside(first) if s.draw.is_phase and self.reaches(s, used)]
        if later[1:]:
            names = " and ".join(step.draw.name for step in later)
            raise FormulaError(f"{names} are phases side by side, and only nested ones have a rule")
        return [first, *(self.phases(later[0], used) if later else ())]

    def reaches(self, step: Step, used: Collection[Step]) -> bool:
        return any(step.draw in other.draw.chain for other in used)

    def owners(self, node: Node) -> list[Step]:
        """For each level that a sum runs through, the last phase that holds its members."""
        if not node.operator.sums:
            return []
        found = [s for s in self._crossed(node) if runs_over(node, s.draw.symbol)]
        later = {s.draw.outer for s in found if s.draw.is_phase}
        found = [step for step in found if step.draw not in later]
        if len({step.draw.depth for step in found}) < len(found):
            raise FormulaError("a sum over the overlap of two samples has no Taylor variable")
        return found

    def _crossed(self, node: Node) -> Iterator[Step]:
        return (step for step in self.steps if node.data[1] < step.draw.depth <= node.data[0])

    def used(self, root: Node) -> list[Step]:
        found = {step for node in root.walk() for step in self.owners(node)}
        return [step for step in self.steps if step in found]

    def _is_random(self, node: Node, depth: int) -> bool:
        """Whether it holds a sum over a sample of this level."""
        if node.op == "expect":
            return False
        own = any(step.draw.depth == depth for step in self.owners(node))
        return own or any(self.is_random(arg, depth) for arg in node.args)

    def marked(self, node: Node, members: Mapping[Step, int]) -> Node:
        """A term for the units that are known to be in some samples, and out of others."""
        depth = min(step.draw.depth for step in members)
        values = {step.member: constant(value) for step, value in members.items()}
        return substitute(node, values, above=depth - 1)

    def by_samples(self, root: Node, counted: Sequence[Step] = ()) -> Node:
        """No summand then asks which sample its unit is in. Random sizes become counts."""
        return self._split_throughout(self._counting(tuple(counted))(root))

    def _with_counts(self, counted: tuple[Step, ...]) -> Callable[[Node], Node]:
        steps = [s for s in self.steps if s.is_sized and (s in counted or not s.is_fixed)]
        sizes = {step.size: step.count for step in reversed(steps)}

        @cache
        def visit(node: Node) -> Node:
            if node in sizes or not node.args or (node.operator.binds and node.op != "solve"):
                return sizes.get(node, node)
            return tidy(node.op, *map(visit, node.args), data=node.data)

        return visit

    def _split_each(self, node: Node) -> Node:
        is_closed = node.operator.binds and node.op != "solve"
        args = node.args if is_closed else tuple(map(self._split_throughout, node.args))
        return self._split(node if args == node.args else tidy(node.op, *args, data=node.data))

    def _split(self, node: Node) -> Node:
        if node.op != "sum":
            return node
        for step in (s for s in self._crossed(node) if not runs_over(node, s.draw.symbol)):
            out = {other: 0 for other in self.steps if step.draw in other.draw.chain}
            without = [self.marked(arg, out) for arg in node.args]
            if tuple(without) == node.args:
                continue
            with_it = [self.marked(arg, {step: 1}) for arg in node.args]
            every, drawn, twice = (
                self._split(tidy("sum", body, times(mask, member), data=node.data))
                for (body, mask), member in (
                    (without, constant(1)),
                    (with_it, step.member),
                    (without, step.member),
                )
            )
            return tidy("+", every, tidy("-", drawn, twice))
        return node


def _step(draw: Draw, named: Callable[[str], Node]) -> Step:
    member, levels = named(draw.name), (draw.depth, draw.per)
    if member.op != "variable":
        raise FormulaError(f"{draw.name} is replaced here, so it is no longer the design's draw")
    if draw.is_observed:
        eligible = named("".join(draw.symbol.inside[:1]) or "1")
        size, out_of = (make("sum", constant(1), mask, data=levels) for mask in (member, eligible))
        return Step(draw, member, size, out_of, constant(1))
    return Step(draw, member, *(named(t or "1") for t in (draw.size, draw.out_of, draw.parameter)))
