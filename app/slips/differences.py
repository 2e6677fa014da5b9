"""The difference of two formulas that are nearly alike, with all that they share cancelled.

    a + M**2 / m**2 * sum(v, s)  less  a + M / m * sum(v, s)  is  M / m * (M / m - 1) * sum(v, s)

It keeps the author's names and order. What it writes has yet to be proved.
"""

from collections import Counter
from functools import reduce

from estimata.registry.language.syntax import Syntax
from estimata.slips.edits import ONE, joined
from estimata.slips.factors import Powers, powers_of, product_of
from estimata.slips.places import size

ZERO = Syntax("number", "0")
_LINEAR_CALLS = ("sum", "mean", "pairs", "expect")
Signed = tuple[int, Syntax]


def _terms(syntax: Syntax, sign: int = 1) -> list[Signed]:
    if syntax.kind in ("+", "-"):
        later = sign * (-1) ** (syntax.kind == "-")
        return _terms(syntax.args[0], sign) + _terms(syntax.args[1], later)
    if syntax.kind == "neg":
        return _terms(syntax.args[0], -sign)
    return [] if syntax == ZERO else [(sign, syntax)]


def _total(terms: list[Signed]) -> Signed:
    """With a sign that they all have taken out."""
    common = -1 if all(sign < 0 for sign, _ in terms) else 1
    (_, first), *rest = sorted(terms, key=lambda term: term[0] != common) or [(1, ZERO)]
    added = ((("-", "+")[sign == common], term) for sign, term in rest)
    return common, reduce(lambda done, own: joined(own[0], done, own[1]), added, first)


def difference(first: Syntax, second: Syntax) -> Syntax:
    sign, term = _difference(first, second)
    return Syntax("neg", args=(term,)) if sign < 0 and term != ZERO else term


def _difference(first: Syntax, second: Syntax) -> Signed:
    own, others = (Counter(_terms(side)) for side in (first, second))
    left, right = [*(own - others).elements()], [*(others - own).elements()]
    found: list[Signed] = []
    for sign, term in left:
        merged = {other: _merged(term, other[1]) for other in right if other[0] == sign}
        savings = {o: size(term) + size(o[1]) - size(m[1]) for o, m in merged.items() if m}
        best = max(savings, key=savings.__getitem__, default=None)
        if best and (together := merged[best]) and savings[best] > -4:
            right.remove(best)
            sign, term = sign * together[0], together[1]
        found += [(sign, term)] * (term != ZERO)
    return _total(found + [(-sign, term) for sign, term in right])


def _merged(first: Syntax, second: Syntax) -> Signed | None:
    """Their difference as one term, if they have a sum or a factor in common."""
    alike = first[:2] == second[:2] and first.args[1:] == second.args[1:]
    if alike and first.kind == "call" and first.text in _LINEAR_CALLS:
        sign, inner = _difference(first.args[0], second.args[0])
        return sign, first._replace(args=(inner, *first.args[1:])) if inner != ZERO else ZERO
    own, others = powers_of(first), powers_of(second)
    shared: Powers = {
        factor: min(k, others[factor], key=abs)
        for factor, k in own.items()
        if k * others.get(factor, 0) > 0
    }
    if not shared:
        return None
    rests = (product_of({f: k - shared.get(f, 0) for f, k in p.items()}) for p in (own, others))
    sign, inner = _difference(*rests)
    if inner == ZERO:
        return 1, ZERO
    # It stands where the last factor that differs stood.
    changed = [at for at, factor in enumerate(own) if shared.get(factor) != own[factor]]
    before = {f: shared[f] for f in [*own][: max(changed, default=-1) + 1] if f in shared}
    new = {} if inner == ONE else {inner: 1 + shared.get(inner, 0)}
    return sign, product_of(before | new | {f: k for f, k in shared.items() if f not in new})
