"""Gives each redrawn sample a symbol of its own.

    mean(y, s) - expect(mean(y, s))  becomes  mean(y, s) - expect(mean(y, s'))

What is known of the observed sample then says nothing about the others.

A sample cannot be held while one around it is drawn again.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from estimata.registry.language.tree import Node, Variable, constant, make, variable
from estimata.symbolic.algebra.obstacles import GaveUp

# Above the copies that unfolding makes.
_FIRST_COPY = 1000


def is_redrawn(symbol: Variable | int) -> bool:
    return isinstance(symbol, Variable) and symbol.copy >= _FIRST_COPY


def as_declared(symbol: Variable) -> Variable:
    return replace(symbol, copy=0)


def stacked(node: Node) -> Iterator[Node]:
    if node.op == "stack":
        for arg in node.args:
            yield from stacked(arg)
    elif node.op != "constant":
        yield node


class Worlds:
    def __init__(self) -> None:
        self.draws: dict[Variable, Node] = {}
        # For a symbol that is drawn under a condition: each given term, and its observed value.
        self.given: dict[Variable, list[tuple[Node, Node]]] = {}
        self._symbols: dict[object, Variable] = {}
        self._known: dict[object, Node] = {}

    def renamed(self, node: Node, names: Mapping[Variable, Node] | None = None) -> Node:
        names = {old: new for old, new in (names or {}).items() if old in node.variables}
        key = (node, *names.items())
        if key not in self._known:
            if node.op == "expect":
                self._known[key] = self._expectation(node, names)
            elif node.op == "variable":
                self._known[key] = names.get(node.data, node)
            else:
                args = (self.renamed(arg, names) for arg in node.args)
                self._known[key] = make(node.op, *args, data=node.data)
        return self._known[key]

    def _expectation(self, node: Node, names: dict[Variable, Node]) -> Node:
        body, given, observed, *draws = node.args
        observed = self.renamed(observed, names)
        conditions = list(zip(stacked(given), stacked(observed), strict=True))
        held = {term.data: value for term, value in conditions if term.op == "variable"}
        bound = {draw.data.symbol for draw in draws}
        _refuse_strays(node, bound, held)
        kept = []
        for draw in draws:
            symbol = draw.data.symbol
            if symbol in held:
                names[symbol] = held[symbol]
                continue
            args = [self.renamed(arg, names) for arg in draw.args]
            key = (draw.data, *args, given, observed)
            copy = self._symbols.setdefault(
                key, replace(symbol, copy=_FIRST_COPY + len(self._symbols))
            )
            self.draws[copy] = make("draw", *args, data=draw.data._replace(symbol=copy))
            names[symbol] = variable(copy)
            kept.append(self.draws[copy])
        symbols = [draw.data.symbol for draw in kept]
        for term, value in ((self.renamed(term, names), value) for term, value in conditions):
            steered = [symbol for symbol in symbols if symbol in term.variables]
            # Knowing a later draw would change the chances of the earlier ones.
            if (
                steered
                and steered != symbols[:1]
                and not _is_unsteered(steered, self.draws, symbols)
            ):
                raise GaveUp("what is given speaks of a draw that lies inside another")
            if steered and (term, value) not in self.given.setdefault(steered[0], []):
                self.given[steered[0]].append((term, value))
        body = self.renamed(body, names)
        return make("expect", body, constant(1), constant(1), *kept) if kept else body


def _is_unsteered(
    steered: list[Variable], draws: Mapping[Variable, Node], symbols: list[Variable]
) -> bool:
    return len(steered) == 1 and draws[steered[0]].variables.isdisjoint(symbols)


def _refuse_strays(node: Node, bound: set[Variable], held: Mapping[Variable, Node]) -> None:
    redrawn = {symbol.name for symbol in bound - held.keys()}
    for symbol in node.args[0].variables | held.keys():
        if (symbol not in bound or symbol in held) and redrawn.intersection(symbol.inside):
            raise GaveUp(f"{symbol.name} is held while a sample around it is drawn again")
