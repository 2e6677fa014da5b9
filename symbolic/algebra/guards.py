"""Guards: indicators that a divisor is not zero, for terms that leave a sum which may be empty.

`sum(w / N, s)` has the normal form `G * sum(w, s) / N`. If `N` is that sum, this is `G`, and not 1.
"""

from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from estimata.symbolic.algebra.obstacles import GaveUp
from estimata.symbolic.algebra.polynomials import (
    Algebra,
    Atom,
    Chain,
    Hazard,
    Mono,
    Poly,
    Term,
    accumulate,
)

_MOST_BRANCHES = 64


class Branch(NamedTuple):
    """A polynomial without guards, in a case in which the hazards in `safe` do not arise."""

    poly: Poly
    safe: frozenset[Hazard]


def guarded(algebra: Algebra, poly: Poly, exposed: Callable[[Hazard], bool]) -> Poly:
    """The same value, with a guard for each exposed hazard in the terms that have it."""
    result: Poly = {}
    for (mono, word), value in poly.items():
        for hazard in sorted(algebra.hazards((mono, word)) - algebra.safe):
            if exposed(hazard):
                atom = algebra.at_risk(hazard)
                facts = {"depth": atom.depth, "sides": atom.sides, "indicator": True}
                guard = algebra.atom("guard", hazard, hazard, **facts)
                mono = algebra.merge(mono, ((guard.id, 1),))
        accumulate(result, {(mono, word): value})
    return result


def guards_in(algebra: Algebra, poly: Poly) -> list[Atom]:
    return [atom for atom in algebra.atoms_in(poly) if atom.kind == "guard"]


def lifted(algebra: Algebra, poly: Poly, safe: Collection[Hazard]) -> Poly:
    """Without the guards that are known to be 1."""
    needless = {atom.id for atom in guards_in(algebra, poly) if atom.payload in safe}
    result: Poly = {}
    for (mono, word), value in poly.items() if needless else ():
        accumulate(result, {(tuple(item for item in mono if item[0] not in needless), word): value})
    return result if needless else poly


def without_idle_guards(algebra: Algebra, term: Term) -> Mono:
    """For a term that will cancel no further: one that has the hazard is 0 there anyway."""
    mono, word = term
    for guard in [atom for a, _ in mono if (atom := algebra.atoms[a]).kind == "guard"]:
        rest = tuple(item for item in mono if item[0] != guard.id)
        if guard.payload in algebra.safe or not _arisen(algebra, {(rest, word): 1}, guard.payload):
            mono = rest
    return mono


def emptied(algebra: Algebra, poly: Poly, chains: Collection[Chain], depth: int) -> Poly:
    """Where these samples have no member within a unit of this depth."""

    def vanishes(atom: Atom) -> bool:
        if atom.kind in ("dot", "trace"):
            return any(vanishes(algebra.atoms[index]) for index, _ in atom.payload)
        return atom.depth >= depth and any(empty <= own for empty in chains for own in atom.chains)

    gone = {atom.id for atom in algebra.atoms_in(poly) if vanishes(atom)}
    return {term: v for term, v in poly.items() if gone.isdisjoint(a for a, _ in term[0] + term[1])}


def _arisen(algebra: Algebra, poly: Poly, hazard: Hazard) -> Poly:
    atom, guard = algebra.at_risk(hazard), algebra.find("guard", hazard)
    zeros = {atom.id, guard.id if guard else atom.id}
    kept = {
        term: value
        for term, value in poly.items()
        if hazard not in algebra.hazards(term) and zeros.isdisjoint(a for a, _ in term[0])
    }
    chains = {*algebra.empties.get(hazard, ()), *(atom.chains if atom.counts else ())}
    return emptied(algebra, kept, chains, atom.depth)


def branches(algebra: Algebra, poly: Poly, safe: frozenset[Hazard]) -> Iterator[Branch]:
    """One for each way in which the hazards that are not known to be safe may arise or not."""
    pending, done = [Branch(poly, safe | algebra.safe)], 0
    while pending:
        poly, safe = pending.pop()
        poly = lifted(algebra, poly, safe)
        guarded_ = {guard.payload for guard in guards_in(algebra, poly)}
        if not (open_ := (algebra.inherited(poly)["hazards"] | guarded_) - safe):
            yield Branch(poly, safe)
            continue
        if (done := done + 1) > _MOST_BRANCHES:
            raise GaveUp("too many terms may be undefined")
        # The latest atom has the others inside it, so its being defined settles them too.
        hazard = max(open_, key=lambda each: (algebra.at_risk(each).id, each))
        inner = algebra.at_risk(hazard).hazards
        pending += [
            Branch(_arisen(algebra, poly, hazard), safe),
            Branch(poly, safe | inner | {hazard}),
        ]
