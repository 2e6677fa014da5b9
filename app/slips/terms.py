"""The terms that a formula may lack. They come from its entry and its design, and from no list."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from itertools import product

from estimata.registry.errors import FormulaError
from estimata.registry.estimators.variance_formulas import linearised
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.syntax import Syntax, call, parse
from estimata.registry.language.tree import Node, has_expectation
from estimata.registry.records import models
from estimata.registry.unfolding.index_sets import IndexSet
from estimata.slips.edits import ONE, TWO, joined
from estimata.slips.places import TypedPart, size

_LONGEST_TERM, _LONGEST_TAYLOR, _MOST_SUMMANDS, _MOST_NAMES = 16, 80, 10, 24


def _name(text: str) -> Syntax:
    return Syntax("name", text)


class Vocabulary:
    """`admits` says whether a term may stand in the formula at all."""

    def __init__(self, part: TypedPart, admits: Callable[[Node], bool]) -> None:
        self._part, self._family, self._admits = part, part.family, admits
        entry = part.entry
        texts = (text for name, text in entry.formulas.items() if name != part.name)
        self._written = [part.syntax, *map(parse, texts), *self._taylor()]
        self._written += filter(None, map(part.definition, part.owners))

    def _taylor(self) -> Iterator[Syntax]:
        if "variance" in self._part.name and self._family.is_declared:
            with suppress(FormulaError):
                found = linearised(self._family, self._part.entry).taylor.values()
                yield from (own for own in found if size(own) <= _LONGEST_TAYLOR)

    def _distinct(self, terms: Iterator[Syntax] | list[Syntax]) -> dict[Syntax, Node]:
        """The shortest way to write each value."""
        found: dict[Node, Syntax] = {}
        for term in sorted(dict.fromkeys(terms), key=size):
            node = self._part.value(term)
            if isinstance(node, Node) and not has_expectation(node) and self._admits(node):
                found.setdefault(node, term)
        return {term: node for node, term in found.items()}

    @cached_property
    def _all_names(self) -> list[Syntax]:
        """Those that the entry uses come first."""
        entry, names = self._part.entry, self._family.names
        own = [*entry.lets, *(["estimate"] * (self._part.name != "estimate"))]
        used = [name for text in self._written for name in text.names() if name in names]
        dotted = [name for text in self._written for name in text.names() if "." in name]
        return [*map(_name, dict.fromkeys([*own, *used, *dotted, *names, *self._family.levels]))]

    @cached_property
    def names(self) -> dict[Syntax, Node]:
        return dict([*self._distinct(self._all_names).items()][:_MOST_NAMES])

    def look_alikes(self, term: Syntax) -> Iterator[str]:
        """Names of the same shape and level, samples, and blocks with as many arguments."""
        names, own = self._family.names, self._part.value(term)
        if term.kind == "call":
            count = len(getattr(names.get(term.text), "takes", ()))
            blocks = (
                n for n, record in names.items() if len(getattr(record, "takes", ())) == count
            )
            yield from (name for name in blocks if count and name != term.text)
            return
        parts = [_name(f"{e.id}.{term.text.rpartition('.')[2]}") for e in self._family.defined()]
        for other in (*self._all_names, *parts * ("." in term.text)):
            value = self._part.value(other)
            if isinstance(own, IndexSet) and isinstance(value, IndexSet) and value != own:
                yield other.text
            elif isinstance(own, Node) and isinstance(value, Node) and value is not own:
                alike = (value.shape, value.depth) == (own.shape, own.depth)
                yield from [other.text] * (alike and self._admits(value))

    @cached_property
    def written(self) -> dict[Syntax, Node]:
        """Names, the terms of the entry's formulas, and a coefficient times a unit's value."""
        terms = (t for text in self._written for t in text.walk() if size(t) <= _LONGEST_TERM)
        lets = [t for t in self.names if self._is_random(self.names[t]) or t.text in self._lets]
        values = [t for t, node in self.names.items() if node.depth and node.op == "variable"]
        slopes = [
            joined("*", a, b) if self.names[b].shape == SCALAR else joined("@", _turned(b), a)
            for a, b in product([*lets, *values], values)
            if a != b
        ]
        return self._distinct([ONE, *self.names, *terms, *slopes])

    @property
    def _lets(self) -> dict[str, models.Let]:
        return self._part.entry.lets

    @staticmethod
    def _is_random(node: Node) -> bool:
        return any(symbol.kind == "sample" for symbol in node.variables)

    @cached_property
    def sets(self) -> dict[Syntax, IndexSet]:
        used = {name for text in self._written for name in text.names()}
        names = (t for t in self._all_names if t.text in (*used, *self._family.draws))
        values = ((t, self._part.value(t)) for t in (*names, *map(_name, self._family.levels)))
        return {term: value for term, value in values if isinstance(value, IndexSet)}

    @cached_property
    def statistics(self) -> dict[Syntax, Node]:
        """Of what the entry sums or averages, over each sample and within each outer level."""
        calls = (t for text in self._written for t in text.walk() if t.kind == "call" and t.args)
        data = [t for t, node in self.names.items() if node.depth and not self._is_size(node)]
        inner = [t.args[0] for t in calls if t.args[1:] and size(t.args[0]) <= _LONGEST_TERM // 2]
        summands = [t for t, n in self._distinct([*data, *inner]).items() if n.depth]
        summands = [t for t in summands if not self._is_size(self._part.value(t))]
        found = []
        for (sample, members), term in product(self.sets.items(), summands[:_MOST_SUMMANDS]):
            levels = self._family.levels[: members.over - 1]
            for per in ((), *((Syntax("keyword", "per", (_name(own),)),) for own in levels)):
                mean, *others = (call(f, term, sample, *per) for f in ("mean", "var", "sum"))
                found += [mean, *others, joined("**", mean, TWO)]
                found.append(joined("**", joined("-", term, mean), TWO))
        varying = (t for t, node in self.written.items() if node.depth and not self._is_size(node))
        return self._distinct([*found, *(joined("**", term, TWO) for term in varying)])

    def _is_size(self, node: object) -> bool:
        """Whether it rests on the design alone."""
        texts = (text for draw in self._family.draws.values() for text in (draw.parameter,) if text)
        steering = {v for text in texts for v in self._part.unfold.formula(text).variables}
        return isinstance(node, Node) and all(
            v.kind not in ("value", "error", "pairs")
            or v.whole
            or v in steering
            or v.name[0] == "_"
            for v in node.variables
        )

    def is_count(self, term: Syntax) -> bool:
        node = self._part.value(term)
        if not isinstance(node, Node) or term.kind not in ("name", "call"):
            return False
        counts = node.op == "sum" and node.args[0].op == "constant"
        return counts or any(term.text == draw.size for draw in self._family.draws.values())

    @cached_property
    def factors(self) -> dict[Syntax, Node]:
        """What a factor is made of: sizes, probabilities, and their corrections."""
        found, later = list[Syntax](), list[Syntax]()
        for draw in self._family.draws.values():
            found += [_name(own) for own in (draw.size, draw.out_of) if own.isidentifier()]
            if draw.size and draw.out_of.isidentifier():
                found.append(parse(f"1 - {draw.size} / {draw.out_of}"))
            if draw.parameter:
                found += [parse(draw.parameter), joined("-", ONE, parse(draw.parameter))]
        terms = (term for text in self._written for term in text.walk())
        counts = [term for term in dict.fromkeys((*found, *terms)) if self.is_count(term)]
        counts += self._rows()
        found += counts + [t for t, node in self.names.items() if self._is_size(node)]
        found += [call("sum", own, level) for own in counts for level in self._strata(own)]
        later += [joined("-", term, ONE) for term in counts]
        kept = self._distinct([*found, *later])
        ordered = {term: kept[term] for term in (*found, *later) if term in kept}
        return {t: n for t, n in ordered.items() if n.shape == SCALAR and not n.paired}

    def _rows(self) -> list[Syntax]:
        """Where whole clusters are drawn, their rows may be counted in place of them."""
        family = self._family
        last = max(family.draws.values(), key=lambda draw: draw.depth, default=None)
        if last is None or last.depth == len(family.levels):
            return []
        per = f", per={family.levels[last.per - 1]}" * bool(last.per)
        rows = f"size({family.levels[-1]}, per={family.levels[last.depth - 1]})"
        return [parse(f"sum({rows}, {last.name}{per})")]

    def _strata(self, count: Syntax) -> list[Syntax]:
        node = self._part.value(count)
        return [_name(self._family.levels[0])] * (isinstance(node, Node) and node.depth == 1)


def _turned(term: Syntax) -> Syntax:
    return Syntax("T", args=(term,))
