"""The kernel that sums over a unit's partners in the time of a sort.

    abs(y - other(y))  becomes  (y - y') * [y > y'] - (y - y') * [y < y']

Each term is a value of the first unit, times one of the second, for one order of two keys. Its sum
is a running total along the second's key. It does not apply where a term orders the pair in two
ways, as Kendall's tau does, or has any other function of both units.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimata.numeric.dataset import Array, Index
from estimata.numeric.kernels.separable_sums import Inseparable
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.tree import Node, constant, make

_ANY_ORDER, _MOST_TERMS = frozenset("<=>"), 64
_ONE = np.ones(1)


class _PairTerm(NamedTuple):
    """It counts where `gap`, a difference of two nodes, has one of these signs."""

    first: Array
    second: Array
    gap: tuple[Node, Node] | None = None
    signs: frozenset[str] = _ANY_ORDER


def by_sorting(
    body: Node, of_side: Callable[[Node, int], Array], firsts: Index, seconds: Index
) -> Array:
    """`firsts` and `seconds` have each unit's group, within which it is paired."""
    splitter, total = _Splitter(of_side), np.zeros(len(firsts))
    terms = splitter.terms(body)
    for gap in dict.fromkeys(term.gap for term in terms):
        own, other = splitter.keys(gap) if gap else (_ONE, _ONE)
        keys = [np.broadcast_to(own, len(firsts)), np.broadcast_to(other, len(seconds))]
        distinct, ranks = np.unique(np.concatenate(keys), return_inverse=True)
        wanted, held = firsts * len(distinct), seconds * len(distinct) + ranks[len(firsts) :]
        order = np.argsort(held)
        rank, held = wanted + ranks[: len(firsts)], held[order]
        visit = np.argsort(rank)  # a search for keys in order stays in the cache
        cuts = np.empty((4, len(firsts)), np.intp)
        for cut, bound in zip(cuts, (wanted, rank, rank + 1, wanted + len(distinct)), strict=True):
            cut[visit] = np.searchsorted(held, bound[visit])
        for term in (term for term in terms if term.gap == gap):
            if not (np.isfinite(term.second).all() and np.isfinite(other).all()):
                raise Inseparable  # it would spoil the running totals of other groups
            running = np.zeros(len(seconds) + 1, np.longdouble)
            np.cumsum(
                np.broadcast_to(term.second, len(seconds))[order],
                dtype=running.dtype,
                out=running[1:],
            )
            parts = (
                running[cuts[k + 1]] - running[cuts[k]] for k in range(3) if ">=<"[k] in term.signs
            )
            total += (term.first + 0 * own) * np.asarray(sum(parts), float)
    return np.where(np.isin(firsts, seconds), total, 0)


class _Splitter:
    def __init__(self, of_side: Callable[[Node, int], Array]) -> None:
        self._of_side = of_side

    def keys(self, gap: tuple[Node, Node]) -> tuple[Array, Array]:
        """Of the first unit and of the second: their difference is the gap."""
        terms = [*self.terms(gap[0]), *self.terms(make("neg", gap[1]))]
        own, other = np.zeros(1), np.zeros(1)
        for term in terms:
            if term.gap or min(len(term.first), len(term.second)) > 1:
                raise Inseparable
            if len(term.second) == 1:
                own = own + term.first * term.second
            else:
                other = other - term.first * term.second
        return own, other

    def terms(self, node: Node, *, centred: bool = False) -> list[_PairTerm]:
        if node.shape != SCALAR:
            raise Inseparable
        if not node.paired:
            return [_PairTerm(self._of_side(node, 0)[0, 0], _ONE)]
        if node.op == "other":
            return [_PairTerm(_ONE, self._of_side(node.args[0], 1)[0, 0])]
        if node.op == "variable":
            raise Inseparable
        first, last = node.args[0], node.args[-1]
        match node.operator.name:
            case "+":
                return [*self.terms(first), *self.terms(last)]
            case "-" if centred and first.op == "other" and first.args[0] is last:
                return self.terms(make("neg", make("-", last, first)), centred=True)
            case "-" if centred and last.op == "other" and last.args[0] is first:
                # Large values with a small spread would lose digits in the products.
                (own,), (other,) = self.terms(first), self.terms(last)
                centre = np.nan_to_num(other.second.mean())
                return [_PairTerm(own.first - centre, _ONE), _PairTerm(_ONE, centre - other.second)]
            case "-":
                return [*self.terms(first), *self.terms(make("neg", last))]
            case "neg":
                return [t._replace(first=-t.first) for t in self.terms(first, centred=centred)]
            case "*" | "@" | "when":
                return _product(*(self.terms(arg, centred=True) for arg in node.args))
            case "/":
                (below, *more) = self.terms(last)
                if not (more or below.gap):
                    left, right = (1 / np.where(own == 0, np.nan, own) for own in below[:2])
                    return _product(self.terms(first, centred=True), [_PairTerm(left, right)])
            case "integer_power" if node.data > 0:
                found = base = self.terms(first, centred=True)
                for _ in range(node.data - 1):
                    found = _product(found, base)
                return found
            case "compare":
                return [_PairTerm(_ONE, _ONE, (first, last), frozenset(node.data))]
            case "abs":
                gap = (first.args[0], first.args[1]) if first.op == "-" else (first, constant(0))
                signs = [
                    _PairTerm(k * _ONE, _ONE, gap, frozenset(s)) for k, s in ((1, ">"), (-1, "<"))
                ]
                return _product(self.terms(first, centred=True), signs)
            case "max":
                orders = ([_PairTerm(_ONE, _ONE, (first, last), frozenset(s))] for s in (">=", "<"))
                sides = zip(map(self.terms, node.args), orders, strict=True)
                return [term for side in sides for term in _product(*side)]
        raise Inseparable


def _product(left: list[_PairTerm], right: list[_PairTerm]) -> list[_PairTerm]:
    gaps = {term.gap for term in left} - {None}, {term.gap for term in right} - {None}
    if len(left) * len(right) > _MOST_TERMS or (all(gaps) and len(gaps[0] | gaps[1]) > 1):
        raise Inseparable
    return [
        _PairTerm(a.first * b.first, a.second * b.second, a.gap or b.gap, a.signs & b.signs)
        for a in left
        for b in right
    ]
