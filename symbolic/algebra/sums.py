"""The normal form of a sum: split into terms, with all that the members share moved outside.

    sum(a * y + b.T @ x, s)  becomes  a * sum(y, s) + b.T @ sum(x, s)

A factor that may be undefined leaves only with a guard. Shared vectors that meet the members' in
more than two places cannot all leave, and stay inside.
"""

import weakref
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from estimata.registry.language.shapes import ONE
from estimata.registry.language.tree import GROUP, ROW, WHOLE
from estimata.symbolic.algebra.guards import without_idle_guards
from estimata.symbolic.algebra.inverses import cancel_within_sum
from estimata.symbolic.algebra.polynomials import (
    Algebra,
    Atom,
    Chain,
    Factor,
    Mono,
    Poly,
    Term,
    Word,
    accumulate,
    of_mono,
)


class Summed(NamedTuple):
    """A sum of one term over all members of a level; the sample is a factor of the term."""

    over: int
    per: int
    mono: Mono
    word: Word
    # Shared vectors meet the members' in more than two places. No matrix product can bring
    # them all outside, so instead the neighbours of the sum are moved inside.
    entangled: bool = False


class Strand(NamedTuple):
    """A word split into what the members share on either side, and what varies between them."""

    before: Word
    core: Word
    after: Word


def chain_of(algebra: Algebra, mono: Mono) -> Chain:
    atoms = (algebra.atoms[index] for index, _ in mono)
    return frozenset(i for atom in atoms if atom.indicator for i in (atom.id, *atom.implies))


def _is_original(atom: Atom) -> bool:
    return atom.kind == "variable" and atom.node is not None and atom.node.data.kind == "original"


class Sums:
    """`levels` are the depths that differ, and `equal_groups` says that groups are of one size."""

    def __init__(self, algebra: Algebra, levels: Sequence[int], *, equal_groups: bool) -> None:
        self._algebra: Algebra = weakref.proxy(algebra)  # which holds these in turn
        self._levels, self._equal_groups = levels, equal_groups
        self._known: dict[tuple[int, int, Mono, Word], Poly] = {}
        algebra.absorb = self._absorb
        self.occupied: dict[int, Summed] = {}  # comparisons that say of a count that it is not 0
        # What the design says a count is, by its indicators and its two levels.
        self.sizes: dict[tuple[Chain, int, int], Poly] = {}

    def total(self, body: Poly, mask: Poly, over: int, per: int) -> Poly:
        """Level by level. The caller guards what leaves a sum that may be empty."""
        algebra = self._algebra
        shares = any(atom.depth <= per for atom in algebra.atoms_in(body))
        algebra.used["the linearity of sums"] += len(body) > 1 or shares
        summand = algebra.times(mask, cancel_within_sum(algebra, body, per))
        for inner, outer in pairwise(d for d in reversed(self._levels) if per <= d <= over):
            summand = self._linear(summand, inner, outer)
        return summand

    def _linear(self, poly: Poly, over: int, per: int) -> Poly:
        algebra = self._algebra
        atoms, total = algebra.atoms, Poly()
        for (mono, word), value in poly.items():
            bound = tuple([item for item in mono if atoms[item[0]].depth > per])
            shared = [item for item in mono if atoms[item[0]].depth <= per]
            if (summed := self._known.get(key := (over, per, bound, word))) is None:
                summed = self._known[key] = self._term(*key)
            accumulate(total, algebra.times(of_mono(shared), summed), value)
        return total

    def _strand(self, word: Word, per: int) -> Strand:
        varying = [at for at, (a, _) in enumerate(word) if self._algebra.atoms[a].depth > per]
        if not varying:
            return Strand(word, (), ())
        return Strand(
            word[: varying[0]], word[varying[0] : varying[-1] + 1], word[varying[-1] + 1 :]
        )

    def _flip(self, strand: Strand) -> Strand:
        return Strand(*map(self._algebra.flip, strand[::-1]))

    def _ends(self, strand: Strand) -> tuple[bool, bool]:
        """Whether the varying part has a vector's index on its left, and on its right."""
        core, algebra = strand.core, self._algebra
        return (
            (algebra.rows(core[0]) != ONE, algebra.cols(core[-1]) != ONE) if core else (False,) * 2
        )

    def _term(self, over: int, per: int, mono: Mono, word: Word) -> Poly:
        algebra = self._algebra
        main = self._strand(word, per)
        if not main.core and (turned := self._as_trace(over, per, mono)) is not None:
            return algebra.chain(turned, word)
        dots, plain = [], []
        for index, exponent in mono:
            atom = algebra.atoms[index]
            strand = self._strand(atom.payload, per) if atom.kind == "dot" else None
            if strand and any(self._ends(strand)) and exponent > 0:
                dots += [strand if self._ends(strand)[0] else self._flip(strand)] * exponent
            else:
                plain.append((index, exponent))
        ends = sum(sum(self._ends(strand)) for strand in (main, *dots))
        if ends > 2 or not dots:
            inner = (algebra.atoms[index] for index, _ in main.core)
            entangled = ends > 2 or any(a.kind == "sum" and a.payload.entangled for a in inner)
            core = self._atom(Summed(over, per, mono, main.core, entangled))
            return algebra.chain(main.before, core, main.after)
        # At most two ends: lay the strands out as one product, the sum in its middle.
        if not main.core:
            first, last = (
                dots[0],
                self._flip(dots[1]) if dots[1:] else Strand((), (), dots[0].after),
            )
            before, after = first.before, last.after + main.before
        elif self._ends(main)[0]:
            first, last = main, self._flip(dots[0])
            before, after = main.before, last.after + main.after
        else:
            first, last = dots[0], main
            before, after = main.before + first.before, main.after
        middle = self._atom(Summed(over, per, tuple(plain), first.core + last.core))
        return algebra.chain(before, middle, after)

    def _as_trace(self, over: int, per: int, mono: Mono) -> Poly | None:
        """The sum of v' M v is the trace of M times the sum of v v'."""
        algebra = self._algebra
        closed = [item for item in mono if algebra.atoms[item[0]].kind in ("dot", "trace")]
        if len(closed) != 1 or closed[0][1] != 1:
            return None
        atom = algebra.atoms[closed[0][0]]
        word: Word = atom.payload
        shared = [algebra.atoms[index].depth <= per for index, _ in word]
        starts = [at for at in range(len(word)) if shared[at] and not shared[at - 1]]
        if len(starts) > 1 or (atom.kind == "dot" and (shared[0] or shared[-1])):
            return None
        at = starts[0] if starts else int(atom.kind == "dot")
        word = word[at:] + word[:at]
        rest = tuple(item for item in mono if item not in closed)
        inside = self._atom(Summed(over, per, rest, word[sum(shared) :]))
        return algebra.trace(algebra.chain(word[: sum(shared)], inside), algebra.rows(word[0]))

    def _atom(self, summed: Summed) -> Poly:
        algebra, word = self._algebra, summed.word
        flipped = algebra.flip(word)
        if flipped < word:
            return algebra.transpose(self._atom(summed._replace(word=flipped)))
        mono = without_idle_guards(algebra, (summed.mono, word))
        summed = summed._replace(
            mono=tuple(i for i in mono if not self._is_idle(i[0], (mono, word)))
        )
        if self.sizes and (count := self._counted(summed)) in self.sizes:
            algebra.used["the design's sample size"] += 1
            return self.sizes[count]
        if known := algebra.find("sum", summed[:4]):
            return algebra.of(known)
        factors = [algebra.atoms[index] for index, _ in summed.mono]
        inner = [atom for atom in factors if not atom.positive and not atom.indicator]
        alike = self._equal_groups and summed[:4] == (ROW, GROUP, (), ())
        hazards = algebra.hazards((summed.mono, word))
        atom = algebra.atom(
            "sum",
            summed[:4],
            summed,
            depth=WHOLE if alike else summed.per,
            hazards=frozenset(h for h in hazards if algebra.at_risk(h).depth <= summed.per),
            chains=self._chains(summed),
            counts=not word and len(inner) <= 1 and all(atom.counts for atom in inner),
            positive=not word and all(atom.positive or _is_original(atom) for atom in factors),
            rows=algebra.rows(word[0]) if word else ONE,
            cols=algebra.cols(word[-1]) if word else ONE,
            symmetric=bool(word) and flipped == word,
        )
        return algebra.of(atom)

    def _is_idle(self, index: int, term: Term) -> bool:
        """Whether the atom is an indicator, beside a sum that is 0 wherever that is."""
        atoms, count = self._algebra.atoms, self.occupied.get(index)
        if not atoms[index].indicator:
            return False
        found = [atoms[a] for a, e in term[0] if e > 0]
        words = [term[1], *(atom.payload for atom in found if atom.kind == "dot")]
        found += [atoms[a] for word in words for a, _ in word]
        sums = [atom for atom in found if atom.kind == "sum"]
        if count is None:  # a stage has members only within the stage before
            outer = (atom for atom in sums if atoms[index].depth <= atom.payload.per)
            return any(index in chain for atom in outer for chain in atom.chains)
        wanted = chain_of(self._algebra, count.mono)
        alike = (atom.payload for atom in sums if atom.payload[:2] == count[:2])
        return any(wanted <= chain_of(self._algebra, own.mono) for own in alike)

    def _counted(self, summed: Summed) -> tuple[Chain, int, int] | None:
        """Of a sum that counts units: its indicators, the level of the units, and its own."""
        atoms = self._algebra.atoms
        rest = [(atoms[a], e) for a, e in summed.mono if not atoms[a].indicator]
        own = chain_of(self._algebra, summed.mono)
        if summed.word or rest[1:] or any(atom.kind != "sum" or e != 1 for atom, e in rest):
            return None
        if not rest:
            return own, summed.over, summed.per
        inner = self._counted(rest[0][0].payload)
        return (own | inner[0], inner[1], summed.per) if inner else None

    def _chains(self, summed: Summed) -> frozenset[Chain]:
        atoms = [self._algebra.atoms[index] for index, _ in (*summed.mono, *summed.word)]
        own = chain_of(self._algebra, summed.mono)
        return frozenset(own | inner for atom in atoms for inner in atom.chains) or frozenset([own])

    def _absorb(self, word: Word) -> Poly | None:
        if not any(self._algebra.atoms[index].kind == "sum" for index, _ in word):
            return None
        if (found := self._absorb_from_left(word)) is not None:
            return found
        found = self._absorb_from_left(self._algebra.flip(word))
        return None if found is None else self._algebra.transpose(found)

    def _absorb_from_left(self, word: Word) -> Poly | None:
        algebra, start = self._algebra, None
        for at, factor in enumerate(word):
            atom = algebra.atoms[factor[0]]
            if algebra.rows(factor) == ONE:
                start = at
            elif start is not None and atom.kind == "sum":
                row, summed = word[start:at], atom.payload
                shared = all(algebra.atoms[index].depth <= summed.per for index, _ in row)
                if shared and (summed.entangled or self._meets_rule(row, factor)):
                    inside = algebra.chain(of_mono(summed.mono), row + self._inner(factor))
                    moved = self._linear(inside, summed.over, summed.per)
                    return algebra.chain(word[:start], moved, word[at + 1 :])
        return None

    def _inner(self, factor: Factor) -> Word:
        word: Word = self._algebra.atoms[factor[0]].payload.word
        return self._algebra.flip(word) if factor[1] else word

    def _meets_rule(self, row: Word, factor: Factor) -> bool:
        """Whether a span condition says what this row times the sum's members is."""
        atoms = self._algebra.atoms
        if len(row) != 1 or atoms[row[0][0]].kind != "witness":
            return False
        while atoms[factor[0]].kind == "sum":
            factor = self._inner(factor)[0]
        return (row[0], factor) in self._algebra.rules
