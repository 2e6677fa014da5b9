"""Expectations of vectors and matrices, by way of scalars.

    expect(sum(x, s) @ sum(x, s).T)  is found from  expect(sum(a, s) * sum(b, s))

Each vector inside a random sum becomes a scalar token, and a placeholder in a template of the whole
product. Once the indices are merged, the tokens say where each vector goes back in.

There is no rule for a random inverse, or for a vector in a sum over pairs.
"""

from estimata.registry.language.shapes import ONE
from estimata.registry.language.tree import Variable
from estimata.symbolic.algebra.polynomials import (
    UNIT,
    Atom,
    Factor,
    Mono,
    Poly,
    Term,
    Word,
    accumulate,
    of_mono,
    of_word,
)
from estimata.symbolic.expectation.moments import Forms, NotPolynomial


class Scalars:
    def __init__(self, forms: Forms, symbol: Variable) -> None:
        self._forms, self._algebra, self._symbol = forms, forms.algebra, symbol
        self._places = 0

    def apart(self, term: Term) -> tuple[Poly, Poly]:
        """A scalar and a template, which `together` makes the term again."""
        self._places = 0
        return self._apart(*term)

    def shielded(self, poly: Poly) -> Poly:
        """A scalar that the draw leaves fixed, so that no sum looks into its products."""
        total: Poly = {}
        for (mono, _), value in poly.items():
            accumulate(total, self._apart(mono, ())[0], value)
        return total

    def _apart(self, mono: Mono, word: Word) -> tuple[Poly, Poly]:
        algebra, scalars, templates = self._algebra, [UNIT], [UNIT]
        for index, exponent in mono:
            atom, random = algebra.atoms[index], self._symbol in self._forms.contents(index)
            if not random and atom.kind in ("dot", "trace") and atom.depth:
                token = algebra.atom("token", ("shield", index), (None, atom), depth=atom.depth)
                scalars.append(of_mono([(token.id, exponent)]))
            elif not random or exponent < 0 or atom.kind not in ("sum", "dot", "trace"):
                scalars.append(of_mono([(index, exponent)]))
            else:
                for scalar, template in (self._of_random(atom) for _ in range(exponent)):
                    scalars.append(scalar)
                    templates.append(template)
        for scalar, template in map(self._of_factor, word):
            scalars.append(scalar)
            templates.append(template)
        return algebra.times(*scalars), algebra.times(*templates)

    def _of_random(self, atom: Atom) -> tuple[Poly, Poly]:
        if atom.kind == "sum":
            over, per, mono, word, _ = atom.payload
            scalar, template = self._apart(mono, word)
            return self._forms.sums.total(scalar, UNIT, over, per), template
        if atom.kind not in ("dot", "trace"):
            raise NotPolynomial("the inverse of a matrix is random")
        scalar, template = self._apart((), atom.payload)
        rows = self._algebra.rows(atom.payload[0])
        return scalar, template if rows == ONE else self._algebra.trace(template, rows)

    def _of_factor(self, factor: Factor) -> tuple[Poly, Poly]:
        algebra, atom = self._algebra, self._algebra.atoms[factor[0]]
        scalar, template = UNIT, algebra.of(atom)
        if self._symbol in self._forms.contents(atom.id):
            scalar, template = self._of_random(atom)
        elif atom.depth:
            self._places += 1
            key = (self._places, atom.id)
            place = algebra.atom("token", ("place", key), rows=atom.rows, cols=atom.cols)
            token = algebra.atom("token", ("vector", key), (place, atom), depth=atom.depth)
            scalar, template = algebra.of(token), algebra.of(place)
        return scalar, algebra.transpose(template) if factor[1] else template

    def together(self, poly: Poly, template: Poly) -> Poly:
        total: Poly = {}
        for (mono, _), value in poly.items():
            accumulate(total, self._together(mono, template), value)
        return total

    def _tokens(self, index: int) -> list[Atom]:
        tokens = (self._algebra.atoms[i] for i in self._forms.contents(index) if isinstance(i, int))
        return [token for token in tokens if isinstance(token.payload, tuple)]

    def _together(self, mono: Mono, template: Poly) -> Poly:
        algebra, factors = self._algebra, []
        # Outer sums first, or they would run over a vector that belongs to the present unit.
        for index, exponent in sorted(mono, key=lambda item: algebra.atoms[item[0]].depth):
            atom, tokens = algebra.atoms[index], self._tokens(index)
            if not tokens:
                factors.append(of_mono([(index, exponent)]))
            elif atom.kind == "token" and atom.payload[0] is None:
                factors.append(of_mono([(atom.payload[1].id, exponent)]))
            elif atom.kind == "token":
                template = self._filled(template, *atom.payload)
            elif atom.kind != "sum" or exponent < 0:
                raise NotPolynomial("a vector stands in a sum over pairs")
            elif any(token.payload[0] for token in tokens):
                inner = self._together(atom.payload.mono, template)
                template = self._forms.sums.total(inner, UNIT, *atom.payload[:2])
            else:
                inner = self._together(atom.payload.mono, UNIT)
                factors += [self._forms.sums.total(inner, UNIT, *atom.payload[:2])] * exponent
        return algebra.times(*factors, template)

    def _filled(self, template: Poly, place: Atom, value: Atom) -> Poly:
        algebra, contents = self._algebra, self._forms.contents

        def of_factors(word: Word) -> Poly:
            if any(index != place.id and place.id in contents(index) for index, _ in word):
                raise NotPolynomial("its vectors meet in too many places")
            own = (
                (value.id, t and not value.symmetric) if a == place.id else (a, t) for a, t in word
            )
            return algebra.chain(of_word(()), tuple(own))

        def of_scalar(index: int, exponent: int) -> Poly:
            atom = algebra.atoms[index]
            if place.id not in contents(index):
                return of_mono([(index, exponent)])
            if atom.kind not in ("dot", "trace"):
                raise NotPolynomial("its vectors meet in too many places")
            inner, rows = of_factors(atom.payload), algebra.rows(atom.payload[0])
            return inner if atom.kind == "dot" else algebra.trace(inner, rows)

        total: Poly = {}
        for (mono, word), factor in template.items():
            accumulate(
                total, algebra.times(*(of_scalar(*i) for i in mono), of_factors(word)), factor
            )
        return total
