"""Tries changes to a formula, the smallest first, until its work is used up."""

import heapq
import math
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import combinations, count

from estimata.registry import quotas
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.syntax import Syntax, call
from estimata.registry.language.tree import Node, variable
from estimata.registry.work import Budget
from estimata.slips.edits import ONE, joined, misprints, other_slips
from estimata.slips.factors import FACTOR, Fitter, with_factor
from estimata.slips.measures import Measure
from estimata.slips.places import Edit, Site, TypedPart, narrowed, replaced, size, with_term
from estimata.slips.terms import Vocabulary

# A candidate costs the symbols that it adds, removes or alters; an operator counts as part of one.
# One in a definition costs more, since the part's own formula is what was asked about.
_OPERATOR, _IN_DEFINITION, _NEW_TERM, _IDLE = 0.3, 0.25, 1.5, 3
_DROPPED, _ONE_SLIP, _TWO_SLIPS = 1, 2.3, 7
_NEWTON_STEPS = 30
_Step = Callable[[], object]


def _weight(kind: str) -> float:
    return 1 if kind in ("name", "number", "call") else _OPERATOR


def distance(before: Syntax, after: Syntax) -> float:
    first, second = (Counter(term[:2] for term in own.walk()) for own in narrowed(before, after))
    sides = (first - second, second - first)
    return max(1, *(sum(k * _weight(term[0]) for term, k in own.items()) for own in sides))


class SlipSearch:
    """`admits` says whether a term may be used, and `work` is in operations on a small case.

    With `keeps_terms`, a term that is dropped costs as much as one that is added.
    """

    def __init__(
        self,
        part: TypedPart,
        measure: Measure,
        work: int,
        admits: Callable[[Node], bool] = lambda node: True,
        *,
        keeps_terms: bool = False,
    ) -> None:
        self._dropping = math.inf if keeps_terms else _DROPPED
        self._part, self._measure, self._budget = part, measure, Budget(work)
        self._admits, self._terms = admits, Vocabulary(part, admits)
        self._seen, self._tried = set(part.root.walk()), {part.root}
        self._effort = measure.effort(part.root)
        self._queue: list[tuple[float, int, _Step | Edit]] = []
        self._turn, self._fitter = count(), cache(self._new_fitter)

    def changes(self, slack: float = 0) -> Iterator[Edit | None]:
        """Those with the wanted values. None follows once no other is within `slack` of them."""
        part = self._part
        for rank, owner in enumerate((None, *part.owners)):
            extra = _IN_DEFINITION * bool(owner) + rank / 50
            for place in part.places(owner):
                self._plan(place, extra)
        for place in part.everywhere():
            self._push(2, partial(self._slips, place, 1))
        self._push(_TWO_SLIPS, self._pairs)
        due = math.inf
        while self._queue and self._budget.left > 0:
            cost, _, item = heapq.heappop(self._queue)
            if cost > due:
                due = math.inf
                yield None
            if isinstance(item, Edit):
                due = min(due, cost + slack)
                yield item
            else:
                item()
        yield from (item for *_, item in sorted(self._queue) if isinstance(item, Edit))

    def _push(self, cost: float, item: _Step | Edit) -> None:
        heapq.heappush(self._queue, (cost, next(self._turn), item))

    def _plan(self, place: Site, extra: float) -> None:
        self._push(extra, partial(self._slips, place, extra))
        node = self._part.value(place.term)
        if isinstance(node, Node) and not (place.parent == "**" and place.path[-1]):
            self._push(1.3 + extra, partial(self._insertions, place, node, extra))
            if place.parent not in ("*", "/", "@", "**", "T") and node.shape == SCALAR:
                self._push(1.3 + extra, partial(self._factors, place, extra))

    def _edits(self, place: Site) -> Iterator[Syntax]:
        term, terms = place.term, self._terms
        yield from (own for _, own in misprints(term, terms.look_alikes))
        if isinstance(self._part.value(term), Node):
            yield from other_slips(term, self._part.family.levels, counts=terms.is_count(term))

    def _slips(self, place: Site, extra: float) -> None:
        for term in self._edits(place):
            # One slip is one slip, however long it is to write.
            self._offer(
                place, term, extra, self._dropping if term in place.term.args else _ONE_SLIP
            )

    def _offer(self, place: Site, term: Syntax, extra: float, most: float = math.inf) -> None:
        cost = min(distance(place.term, term), most) + extra + (term.text == "sqrt")
        self._push(cost, partial(self._try, place, term, cost))

    def _insertions(self, place: Site, node: Node, extra: float) -> None:
        term = place.term
        for other, value in self._terms.written.items():
            if value.depth > place.deepest:
                continue
            found = []
            if value.shape == node.shape and value is not node:
                found += [joined(op, term, other) for op in "+-"]
                found += [joined("-", other, term)] * (place.parent != "+")
                self._offer(place, other, extra + 1 + distance(ONE, term) / 4)
            if value.shape == SCALAR and other != ONE and place.parent not in ("*", "/", "@"):
                pair = (other, term) if size(other) <= size(term) else (term, other)
                found += [joined("*", *pair), joined("/", term, other)]
            for own in found:
                self._offer(place, own, extra)
        for other, value in self._terms.statistics.items():
            if value.depth < min(node.depth, place.deepest + 1) and other.text == "mean":
                self._offer(place, joined("-", term, other), extra + 1)
            elif value.depth == node.depth and term in self._terms.statistics:
                self._offer(place, other, extra + 1)
                for op in "+-":
                    self._offer(place, joined(op, term, other), extra)

    def _node(self, formula: Syntax, given: dict[str, Node], effort: int = 1) -> Node | None:
        """The tree, if it is of the part's shape and level, and was not tried before."""
        node, work = self._part.node(formula, given), size(formula)
        is_new = node is not None and node not in self._tried
        pending = [node] if node and is_new else []
        for own in pending:
            if own not in self._seen:
                self._seen.add(own)
                pending += own.args
                work += 3 * self._effort * effort * (1 if own.shape == SCALAR else 3)
                if own.op == "solve":  # each Newton step evaluates the whole equation again
                    work += _NEWTON_STEPS * self._effort * effort * len([*own.walk()])
        self._budget.affords(work)
        if node is None or not is_new or node.shape != SCALAR or node.paired:
            return None
        self._tried.add(node)
        return node if node.depth <= self._measure.depth else None

    def _fits(self, formula: Syntax) -> bool:
        node = self._node(formula, {})
        fits = node is not None and self._measure.fits(node) and self._admits(node)
        return fits and len(str(formula)) <= quotas.FORMULA_CHARACTERS

    def _try(self, place: Site, term: Syntax, cost: float) -> None:
        if not self._fits(self._part.formula(place, term)):
            return
        # To write x - x for x, or b / N for b, is to drop a term in disguise.
        body = with_term(place.body, place.path, term)
        nodes = map(self._part.value, set(body.walk()).difference(place.body.walk()))
        if not any(isinstance(n, Node) and n.args and self._measure.is_nothing(n) for n in nodes):
            is_idle = term not in place.term.args and self._is_idle(place)
            self._push(cost + _IDLE * is_idle, self._part.change(place, term))

    def _is_idle(self, place: Site) -> bool:
        """Whether the values are as right without the whole summand that holds the place."""
        term, summand = place.body, place._replace(path=(), term=place.body)
        for depth, at in enumerate(place.path, 1):
            if term.kind in ("+", "-"):
                summand = place._replace(path=place.path[:depth], term=term.args[at])
            term = term.args[at]
        nothing = joined("*", Syntax("number", "0"), summand.term)
        node = self._part.node(self._part.formula(summand, nothing))
        return node is not None and self._measure.fits(node)

    def _new_fitter(self, depth: int) -> Fitter:
        return Fitter(self._measure, self._terms.factors, depth)

    def _factors(self, place: Site, extra: float) -> None:
        """A factor for the term, and then for each term that may be missing beside it."""
        term, terms = place.term, self._terms
        scaled = joined("*", FACTOR, term)
        if not self._fit(place, scaled, scaled, place.deepest, extra):
            return
        for other, value in (terms.written | terms.statistics).items():
            if value.shape != SCALAR or value.paired or other == ONE:
                continue
            scaled, cost = joined("*", FACTOR, other), _NEW_TERM + distance(ONE, other) + extra
            forms = []
            if value.depth <= place.deepest:
                both = joined("*", FACTOR, joined("*", term, other))
                forms += [(both, both, place.deepest, cost)]
                forms += [(joined("+", term, scaled), scaled, place.deepest, cost)]
            elif place.parent not in ("+", "-"):
                for sample, members in terms.sets.items():
                    if members.over == value.depth and not place.deepest:
                        summed = joined("+", term, call("sum", scaled, sample))
                        forms += [(summed, scaled, members.over, cost + 2)]
            for form, factored, depth, own in forms:
                self._push(own, partial(self._fit, place, form, factored, depth, extra))

    def _fit(self, place: Site, form: Syntax, scaled: Syntax, depth: int, extra: float) -> bool:
        """`scaled` is the product in `form` that has the factor. False if none can stand there."""
        if place.owner and isinstance(own := self._part.value(place.owner), Node):
            depth = depth if place.parent == "call" else min(depth, own.depth)
        fitter = self._fitter(depth)
        gap = {FACTOR.text: variable(fitter.symbol)}
        node = self._node(self._part.formula(place, form), gap, fitter.effort)
        if node is None or not fitter.is_linear(node):
            return False
        for number, powers in fitter.fit(node):
            term = _signed(replaced(form, {scaled: with_factor(scaled.args[1], number, powers)}))
            factors = sum(map(abs, powers.values())) + (abs(number) != 1)
            self._try(place, term, distance(place.term, form) + _OPERATOR * factors + extra - 0.2)
        return True

    def _pairs(self) -> None:
        """Two slips in the part's own formula, such as the same one at two stages."""
        places = list(self._part.places(None))
        slips = [
            (place, term)
            for place in places
            for term in self._edits(place)
            if size(term) < size(place.term) or term.kind in ("+", "-")
        ]
        for (first, one), (second, other) in combinations(slips, 2):
            if second.path[: len(first.path)] != first.path:
                both = with_term(with_term(first.body, first.path, one), second.path, other)
                cost = distance(first.term, one) + distance(second.term, other)
                self._push(_TWO_SLIPS + cost / 10, partial(self._try, places[0], both, cost))


def _signed(term: Syntax) -> Syntax:
    if term.kind == "+" and term.args[1].kind == "neg":
        return joined("-", term.args[0], term.args[1].args[0])
    return term
