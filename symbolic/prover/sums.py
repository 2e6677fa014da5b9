"""The normal form of a sum: split into terms, with all that the members share moved outside."""

from typing import NamedTuple

from estimata.registry.language.tree import GROUP, ONE, ROW, WHOLE
from estimata.symbolic.prover.algebra import (
    Algebra,
    Factor,
    Mono,
    Poly,
    Word,
    accumulate,
    of_mono,
)
from estimata.symbolic.prover.division import cancel_within_sum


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


class Sums:
    def __init__(self, algebra: Algebra, *, equal_groups: bool) -> None:
        self._algebra, self._equal_groups = algebra, equal_groups
        self._known: dict[tuple[int, int, Mono, Word], Poly] = {}
        algebra.absorb = self._absorb

    def total(self, body: Poly, mask: Poly, over: int, per: int) -> Poly:
        algebra = self._algebra
        algebra.used["sums are linear, and shared factors move outside"] += 1
        summand = algebra.times(mask, cancel_within_sum(algebra, body, per))
        if (over, per) == (ROW, WHOLE):
            facts = algebra.inherited(mask), algebra.inherited(self._of_groups(summand))
            # A group without sampled rows would add zero times its own, maybe undefined, values.
            if facts[0]["depth"] <= GROUP or not facts[1]["partial"]:
                return self._linear(self._linear(summand, ROW, GROUP), GROUP, WHOLE)
        return self._linear(summand, over, per)

    def _of_groups(self, poly: Poly) -> Poly:
        """The parts of a summand that could move out of a sum within groups."""
        atoms, found = self._algebra.atoms, []
        for mono, word in poly:
            inner = [
                factor for a, _ in mono if atoms[a].kind == "dot" for factor in atoms[a].payload
            ]
            shared = tuple(f for f in (*word, *inner) if atoms[f[0]].depth == GROUP)
            found.append((tuple(item for item in mono if atoms[item[0]].depth == GROUP), shared))
        return dict.fromkeys(found, 1)

    def _linear(self, poly: Poly, over: int, per: int) -> Poly:
        algebra = self._algebra
        total: Poly = {}
        for (mono, word), value in poly.items():
            bound = tuple(item for item in mono if algebra.atoms[item[0]].depth > per)
            shared = tuple(item for item in mono if algebra.atoms[item[0]].depth <= per)
            if (key := (over, per, bound, word)) not in self._known:
                self._known[key] = self._term(*key)
            accumulate(total, algebra.times(of_mono(shared), self._known[key]), value)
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

    def _atom(self, summed: Summed) -> Poly:
        algebra, word = self._algebra, summed.word
        if summed[:4] == (ROW, GROUP, (), ()):
            depth = WHOLE if self._equal_groups else GROUP
            return algebra.of(algebra.atom("sum", summed[:4], summed, depth=depth, positive=True))
        flipped = algebra.flip(word)
        if flipped < word:
            return algebra.transpose(self._atom(summed._replace(word=flipped)))
        atom = algebra.atom(
            "sum",
            summed[:4],
            summed,
            depth=summed.per,
            partial=summed.per != WHOLE and algebra.inherited({(summed.mono, word): 1})["partial"],
            rows=algebra.rows(word[0]) if word else ONE,
            cols=algebra.cols(word[-1]) if word else ONE,
            symmetric=bool(word) and flipped == word,
        )
        return algebra.of(atom)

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
