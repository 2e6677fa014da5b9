"""The places at which a part of an entry can be changed: in its formula, or in a definition.

    c * var(y, s), with c = 1/n - 1/N changed to 1/n  becomes  1 / n * var(y, s)

A change is always written out as a whole formula, which means what it says without a new spec.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, cached_property
from typing import NamedTuple

from estimata.registry import quotas
from estimata.registry.errors import FormulaError
from estimata.registry.language.syntax import BINDERS, DERIVED, Syntax, call, parse
from estimata.registry.language.tree import Node
from estimata.registry.records import models
from estimata.registry.records.catalogue import Estimator
from estimata.registry.records.documents import library
from estimata.registry.unfolding.dependencies import dependencies, part_text, qualified
from estimata.registry.unfolding.index_sets import IndexSet
from estimata.registry.unfolding.unfolder import Scope, Unfolder, reference

_GAP = Syntax("name", "_gap")
_MOST_DEFINITIONS = 60
# In terms of syntax. Beyond it, `where` says the same in fewer words.
_SHORT = 60


class Site(NamedTuple):
    """A term of `body`, which defines `owner`. The part's own formula has no owner.

    `deepest` is the innermost level by which a term may vary here.
    """

    owner: Syntax | None
    body: Syntax
    path: tuple[int, ...]
    term: Syntax
    parent: str
    deepest: int


class Edit(NamedTuple):
    """`formula` is the whole part. `where` is the definition that holds `before`, if one does."""

    formula: Syntax
    before: str
    after: str
    where: str = ""

    def __str__(self) -> str:
        return f"in {self.where}, " * bool(self.where) + f"replace {self.before} by {self.after}"


def size(syntax: Syntax) -> int:
    return 1 + sum(map(size, syntax.args))


def with_term(body: Syntax, path: tuple[int, ...], term: Syntax) -> Syntax:
    if not path:
        return term
    args = list(body.args)
    args[path[0]] = with_term(args[path[0]], path[1:], term)
    return body._replace(args=tuple(args))


def replaced(syntax: Syntax, terms: Mapping[Syntax, Syntax]) -> Syntax:
    if syntax in terms:
        return terms[syntax]
    return Syntax(syntax.kind, syntax.text, tuple(replaced(arg, terms) for arg in syntax.args))


def narrowed(before: Syntax, after: Syntax) -> tuple[Syntax, Syntax]:
    """The smallest pair of terms that holds all that differs."""
    if before[:2] == after[:2] and len(before.args) == len(after.args):
        pairs = [pair for pair in zip(before.args, after.args, strict=True) if pair[0] != pair[1]]
        if len(pairs) == 1 and pairs[0][0].kind != "keyword" and pairs[0][0].kind != "number":
            return narrowed(*pairs[0])
    return before, after


class TypedPart:
    """`unfold` has the conditions under which its values count."""

    def __init__(self, unfold: Unfolder, entry: Estimator, name: str, text: str = "") -> None:
        self.family, self.entry, self.name = unfold.family, entry, name
        # Its own, since it keeps every term that is tried.
        self.unfold = Unfolder(unfold.family, unfold.replaced)
        self.syntax = parse(text or entry.formulas[name])
        self.root = self.unfold.formula(self.syntax, entry)
        self.definition, self.value = cache(self._definition), cache(self._value)
        self._frame = cache(self._framed)

    def node(self, syntax: Syntax, given: Mapping[str, Node] = {}) -> Node | None:
        try:
            return self.unfold.in_scope(syntax, Scope(given, self.entry))
        except FormulaError:
            return None

    def _value(self, term: Syntax) -> Node | IndexSet | None:
        if term.kind == "name" and term.text not in self.entry.formulas and "." not in term.text:
            try:
                return self.unfold.value(term)
            except FormulaError:
                return None
        return None if term.kind == "keyword" else self.node(term)

    def _body(self, term: Syntax, texts: Mapping[str, str]) -> Syntax | None:
        """What a name or a call stands for, with `texts` in place of the spec's definitions."""
        name, record = term.text, self.family.names.get(term.text)
        if term.kind == "name" and name in self.entry.formulas:
            return parse(texts.get(name, self.entry.formulas[name]))
        if term.kind == "name" and "." in name:
            other = reference(name, self.family)
            return parse(
                qualified(texts.get(other.part, part_text(self.family, other)), other.entry)
            )
        if term.kind not in ("name", "call") or not (name in texts or self._is_own(name)):
            return None
        takes = (Syntax("name", own) for own in getattr(record, "takes", ()))
        body = parse(texts.get(name) or getattr(record, "formula", ""))
        return replaced(body, dict(zip(takes, term.args, strict=False)))

    def _is_own(self, name: str) -> bool:
        """Whether an author defined it: the library's blocks and a draw's sizes have no slips."""
        names = self.family.names
        if name in self.family.draw_sizes:
            return False
        is_quantity = isinstance(names.get(name), models.Quantity)
        return is_quantity and names.places[name].document != library()

    def _definition(self, term: Syntax) -> Syntax | None:
        """None also where the body would mean something else in the entry."""
        body, node = self._body(term, {}), self.value(term)
        return body if body and node is not None and self.node(body) is node else None

    @cached_property
    def owners(self) -> list[Syntax]:
        """The definitions that it rests on, the nearest first."""
        found: dict[Syntax, None] = {}
        bodies = [self.syntax]
        for body in bodies:
            for term in body.walk():
                is_new = term not in found and len(found) < _MOST_DEFINITIONS
                if is_new and (own := self.definition(term)):
                    found[term] = None
                    bodies.append(own)
        return [owner for owner in found if self._frame(owner)]

    def opened(self, change: Callable[[Syntax], Syntax | None]) -> Syntax | None:
        """With the terms that `change` replaces, and the definitions that hold them written out."""
        sizes: dict[Syntax, int] = {}

        @cache
        def visit(term: Syntax) -> Syntax:
            found = change(term) or term._replace(args=tuple(map(visit, term.args)))
            if change(term) is None and (body := self.definition(term)):
                inner = visit(body)
                found = found if inner == body or self._body(found, {}) == inner else inner
            sizes[found] = 1 + sum(sizes.get(arg) or size(arg) for arg in found.args)
            if sizes[found] > quotas.FORMULA_CHARACTERS // 4:
                raise FormulaError("it is too long")
            return found

        try:
            return visit(self.syntax)
        except FormulaError:
            return None

    def with_definitions(self, texts: Mapping[str, str]) -> Syntax | None:
        """As a variant sets them."""
        if self.name in texts:
            return TypedPart(self.unfold, self.entry, self.name, texts[self.name]).with_definitions(
                {name: text for name, text in texts.items() if name != self.name}
            )
        names = self.family.names
        if all(name in names and not getattr(names[name], "takes", None) for name in texts):
            changes = (Syntax("keyword", name, (parse(text),)) for name, text in texts.items())
            return call("where", self.syntax, *changes)

        def change(term: Syntax) -> Syntax | None:
            body = self._body(term, texts) if term.text in texts else None
            inner = {own: new for own in body.walk() if (new := change(own))} if body else {}
            return body and replaced(body, inner)

        return self.opened(change)

    def _framed(self, owner: Syntax) -> Syntax | None:
        """The whole formula, with a gap wherever the owner is used."""
        frame = self.opened({owner: _GAP}.get)
        if frame and size(frame) <= size(self.syntax) + _SHORT:
            return frame
        if owner.kind == "name" and owner.text in self.family.names.keys() - self.entry.formulas:
            return call("where", self.syntax, Syntax("keyword", owner.text, (_GAP,)))
        return frame

    def places(self, owner: Syntax | None) -> Iterator[Site]:
        body = self.definition(owner) if owner else self.syntax
        assert body

        def visit(term: Syntax, path: tuple[int, ...], parent: str, deepest: int) -> Iterator[Site]:
            if term.kind != "keyword":
                yield Site(owner, body, path, term, parent, deepest)
            if term.kind == "keyword" or (term.kind == "call" and term.text in _CLOSED):
                return
            sets = (own for own in map(self.value, term.args[1:]) if own is not None)
            if term.kind == "call":
                deepest = max(
                    [deepest, *(s.over if isinstance(s, IndexSet) else s.depth for s in sets)]
                )
            for at, arg in enumerate(term.args):
                yield from visit(arg, (*path, at), term.kind, deepest)

        return visit(body, (), "", len(self.family.levels) if owner else self.root.depth)

    def everywhere(self) -> Iterator[Site]:
        """Each symbol of the data, in all its uses at once."""
        bodies = (self.syntax, *filter(None, map(self.definition, self.owners)))
        for term in dict.fromkeys(term for body in bodies for term in body.walk()):
            if term.kind == "name" and term.text in self.family.variables and self._frame(term):
                yield Site(term, term, (), term, "", self.family.variables[term.text].depth)

    def formula(self, place: Site, term: Syntax) -> Syntax:
        body = with_term(place.body, place.path, term)
        frame = self._frame(place.owner) if place.owner else None
        return replaced(frame, {_GAP: body}) if frame else body

    def _is_shared(self, owner: Syntax) -> bool:
        """Whether to change the definition itself would change what the part is judged by."""
        others = {"estimate", "target"}.intersection(self.entry.formulas) - {self.name}
        used = (n for own in others for n in dependencies(self.family, own, self.entry))
        return not {owner.text, f"{self.entry.id}.{owner.text}"}.isdisjoint(used)

    def change(self, place: Site, term: Syntax) -> Edit:
        before, after = narrowed(place.body, with_term(place.body, place.path, term))
        # A name that stands twice does not say which of the two is meant.
        for depth in reversed(range(len(place.path) + 1)):
            if sum(own == before for own in place.body.walk()) < 2:
                break
            before = place.body
            for at in place.path[:depth]:
                before = before.args[at]
            after = with_term(before, place.path[depth:], term)
        where = "every term" if place.owner == place.body else str(place.owner or "")
        if place.owner and place.owner != place.body and self._is_shared(place.owner):
            where += ", for this formula only"
        return Edit(self.formula(place, term), str(before), str(after), where)


# A term inside these is no value of the sample at hand.
_CLOSED = (BINDERS | set(DERIVED)) - {"where"}
