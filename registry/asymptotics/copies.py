"""The design as it acts on K copies of each unit: how many copies are drawn, and what within them.

    copies drawn of a unit  =  K * chance + sqrt(K) * deviation

A deviation is a free symbol, which stands for any value that is O_p(1). Those of a draw of fixed
size add up to 0, and a unit that is always or never drawn has none. What is drawn within a copy
stays as it is, and is averaged over. It must not depend on what grows.
"""

from collections.abc import Sequence
from dataclasses import replace

from estimata.registry.errors import NoLimit
from estimata.registry.language.rewrite import substitute, tidy, times
from estimata.registry.language.tree import WHOLE, Node, Variable, constant, make, variable
from estimata.registry.records.draws import measure, original
from estimata.registry.variance.stages import Sampling, Step

_ONE = constant(1)


def deviation(name: str, depth: int) -> Node:
    return variable(Variable(f"_deviation_{name}", depth=depth, kind="deviation"))


class Copies:
    """`draws` are the design's, as an expectation binds them. `depth` is the level that grows."""

    def __init__(self, sampling: Sampling, draws: Sequence[Node], depth: int) -> None:
        self.sampling, self.depth, family = sampling, depth, sampling.family
        self.steps = [step for step in sampling.steps if step.draw.depth == depth]
        self.firsts = [step for step in self.steps if not step.draw.is_phase]
        kinds = {
            (s.draw.kind.repeats, () if s.draw.frame else s.draw.symbol.inside[:1])
            for s in self.firsts
        }
        if len(kinds) > 1:
            raise NoLimit("the first draws are too unlike to grow together")
        self.repeats, outside = kinds.pop() if kinds else (False, ())
        for draw in (step.draw for step in sampling.steps if not step.draw.kind.is_unitwise):
            if draw.per < depth < draw.depth:
                raise NoLimit(f"{draw.name} is not drawn within the units that grow")
        self.population = times(*(variable(family.variables[name]) for name in outside))
        if depth in family.copied:
            self.population = times(self.population, variable(original(depth)))
        everyone = {step.member: self.population for step in self.steps}
        others = [draw for draw in draws if variable(draw.data.symbol) not in everyone]
        self.outer = [draw for draw in others if draw.data.symbol.depth < depth]
        self.inner = [
            make("draw", *(substitute(arg, everyone) for arg in draw.args), data=draw.data)
            for draw in others
            if draw not in self.outer
        ]
        self.inner_symbols = frozenset(draw.data.symbol for draw in self.inner)

    def chain(self, step: Step) -> list[Step]:
        return [each for each in self.steps if each.draw in step.draw.chain]

    def frame(self, step: Step) -> Node:
        """The indicator of the units that the draw's first phase can take."""
        name = self.chain(step)[0].draw.frame
        return variable(self.sampling.family.variables[name]) if name else _ONE

    def eligible(self, step: Step) -> Node:
        return times(self.population, self.frame(step))

    def owner(self, node: Node) -> Step | None:
        """The draw of the growing level that a sum runs over."""
        return next((step for step in self.sampling.owners(node) if step in self.steps), None)

    def crosses(self, node: Node) -> bool:
        return node.operator.sums and bool(node.data[1] < self.depth <= node.data[0])

    def as_member(self, node: Node, step: Step | None) -> Node:
        return self.sampling.marked(node, dict.fromkeys(self.chain(step), 1)) if step else node

    def summed(self, body: Node, per: int = WHOLE) -> Node:
        """Over the population's units of the level that grows."""
        return tidy("sum", body, self.population, data=(self.depth, per))

    def chance(self, step: Step) -> Node:
        """How often a unit is expected in the draw, once it is in those before."""
        if not step.draw.kind.repeats:
            own = self.as_member(step.chance, step)
            return times(self.frame(step), own) if step.draw.frame else own
        if step.draw.kind.is_weighted:
            return times(step.size, step.probability)
        cell = variable(measure(self.depth)) if step.draw.size else _ONE
        return times(step.size, tidy("/", cell, self.summed(cell, step.draw.per)))

    def deviation_of(self, step: Step, chance: Node | None) -> Node:
        """`chance` is the draw's, if that is the same at every K."""
        own, draw = deviation(step.draw.name, self.depth), step.draw
        weight = frame = self.frame(step)
        if chance is not None and not (draw.kind.takes_subset or draw.kind.continuous):
            weight = chance if draw.kind.repeats else times(chance, make("-", _ONE, chance))
        if step.is_sized or draw.fixed_size:
            sums = (self.summed(term, draw.per) for term in (times(weight, own), weight))
            own = make("-", own, make("/", *sums))
        if chance is not None and draw.kind.takes_subset:
            weight = times(frame, make("-", _ONE, chance))
        return times(weight, own)

    def averaged(self, body: Node) -> Node:
        """Over what is drawn within a unit. The statistics in it keep their observed samples."""
        if not (kept := needed_draws(body, self.inner)):
            return body
        for symbol in (draw.data.symbol for draw in kept if draw.data.kind.is_error):
            if any(step.draw.kind.is_weighted for step in self.firsts):
                raise NoLimit(f"the error {symbol.name} of a unit that is drawn twice has no rule")
        bound = {draw.data.symbol for draw in kept}
        if any(part.depth < self.depth and bound & part.variables for part in body.walk()):
            copy = 1 + max(symbol.copy for part in body.walk() for symbol in part.variables)
            fresh = {variable(symbol): variable(replace(symbol, copy=copy)) for symbol in bound}
            body = substitute(body, fresh, above=self.depth - 1)
            kept = [
                make(
                    "draw",
                    *(substitute(arg, fresh) for arg in draw.args),
                    data=draw.data._replace(symbol=replace(draw.data.symbol, copy=copy)),
                )
                for draw in kept
            ]
        return make("expect", body, _ONE, _ONE, *kept)


def needed_draws(body: Node, draws: Sequence[Node]) -> list[Node]:
    needed, kept = set(body.variables), list[Node]()
    for draw in reversed(draws):
        if draw.data.symbol in needed:
            needed |= draw.variables
            kept.append(draw)
    return kept[::-1]
