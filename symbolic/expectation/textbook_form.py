"""A closed form as a reader would write it: variances and factors, in place of power sums.

    (N - n) * (N * sum(y**2, unit) - sum(y, unit)**2) / (n * N**2 * (N - 1))
    becomes  (1 / n - 1 / N) * var(y, unit)

It proves nothing: what it writes is read back, and proved equal to the expectation.
"""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import reduce
from itertools import permutations
from typing import NamedTuple

from estimata.registry.language.syntax import Syntax, call
from estimata.registry.language.tree import Node, constant, factors, make, variable
from estimata.registry.records.draws import measure, original
from estimata.registry.unfolding.named_form import Folder
from estimata.registry.unfolding.unfolder import unfolder
from estimata.symbolic.algebra.polynomials import (
    UNIT,
    Atom,
    Mono,
    Poly,
    accumulate,
    add,
    by_power,
    frozen,
    of_mono,
    scale,
    subtract,
)
from estimata.symbolic.algebra.trees import Terms
from estimata.symbolic.expectation.expectations import Averager
from estimata.symbolic.expectation.partial_fractions import irreducible, over, summand

_ONE = Syntax("number", "1")
_MOST_ORDERS = 24


class ScaledTerm(NamedTuple):
    """A coefficient times a core, summed down to the level `over`."""

    coefficient: Poly
    core: Syntax | None
    over: int


class MarkedSum(NamedTuple):
    """A sum of one term over the marked units of a level."""

    over: int
    marks: Mono
    term: Mono


def _join(kind: str, parts: list[Syntax]) -> Syntax:
    return reduce(lambda a, b: Syntax(kind, args=(a, b)), parts) if parts else _ONE


class Arranger:
    """`labels` name some terms. A count of the level `grows` is so large that 1 less is as much."""

    def __init__(self, forms: Averager, labels: Mapping[Node, Syntax] = {}, grows: int = 0) -> None:
        self._labels, self._grows = labels, grows
        self._forms, self._algebra, self._family = forms, forms.algebra, forms.family
        self.terms, self._folder = Terms(forms), Folder(unfolder(forms.family))
        self._folder.add(labels)
        # Each way to write the form meets the same coefficients.
        self._texts: dict[object, Syntax] = {}
        self._factored: dict[object, tuple[Fraction, list[tuple[Poly, int]]]] = {}
        self._frames = [d for d, draw in self._family.copied.items() if draw.kind.continuous]
        self._library = all(
            name in self._family.names and not self._family.names.places[name].is_users
            for name in ("size", "var", "cov")
        )

    def formula(self, poly: Poly) -> Syntax:
        for depth in self._frames:
            index = self._forms.variable(measure(depth)).id
            poly = add(
                *({(tuple(i for i in m if i[0] != index), w): v} for (m, w), v in poly.items())
            )
        if any(word for _, word in poly):
            return self.plain(poly)
        depth = self._algebra.inherited(poly)["depth"]
        return self._written(self._pieces(poly, depth), depth)

    def plain(self, poly: Poly) -> Syntax:
        if (key := frozen(poly)) not in self._texts:
            self._texts[key] = self.folded(self.terms.poly(poly))
        return self._texts[key]

    def _factors(self, poly: Poly) -> tuple[Fraction, list[tuple[Poly, int]]]:
        if (key := frozen(poly)) not in self._factored:
            self._factored[key] = irreducible(self._algebra, poly)
        return self._factored[key]

    def folded(self, node: Node) -> Syntax:
        return self._folder.with_sizes(self._folder.fold(self._integrals(node)))

    def _integrals(self, node: Node) -> Node:
        """With cells of area 1, a sum over a frame is an integral."""
        if node in self._labels:
            return node
        args = [self._integrals(arg) for arg in node.args] if node.op != "expect" else [*node.args]
        for depth in self._frames if node.op == "sum" else ():
            if variable(original(depth)) in factors(args[1]):
                cell = variable(measure(depth))
                args[0] = cell if args[0] is constant(1) else make("*", cell, args[0])
        return make(node.op, *args, data=node.data) if args else node

    def _is_data(self, atom: Atom, depth: int) -> bool:
        own = atom.kind == "sum" and atom.payload.per == depth and not atom.payload.word
        return own and not self._forms.algebra.is_whole(atom)

    def _sums(self, mono: Mono, depth: int) -> list[Atom]:
        atoms = ((self._algebra.atoms[index], exponent) for index, exponent in mono)
        return [atom for atom, e in atoms if self._is_data(atom, depth) for _ in range(e)]

    def _flats(self, atom: Atom) -> Iterator[MarkedSum]:
        """The ways to read the sum: over its own units, and over those of each sum within."""
        atoms, mono = self._algebra.atoms, atom.payload.mono
        marks = tuple(item for item in mono if atoms[item[0]].indicator)
        rest = tuple(item for item in mono if item not in marks)
        yield MarkedSum(atom.payload.over, marks, rest)
        if (
            len(rest) == 1
            and rest[0][1] == 1
            and self._is_data(atoms[rest[0][0]], atom.payload.over)
        ):
            for inner in self._flats(atoms[rest[0][0]]):
                yield inner._replace(marks=self._algebra.merge(marks, inner.marks))

    def _pieces(self, poly: Poly, depth: int) -> list[ScaledTerm]:
        products = (sums for mono, _ in poly if len(sums := self._sums(mono, depth)) == 2)
        levels = {flat.over for sums in products for flat in self._flats(sums[0])}
        options = [self._centred(poly, depth, level) for level in sorted(levels) if self._library]
        options += [self._spread(poly, depth, level) for level in sorted(levels) if self._library]
        options.append(self._linear(poly, depth))
        return min(options, key=lambda pieces: _cost(self._written(pieces, depth)))

    def _centred(self, poly: Poly, depth: int, level: int) -> list[ScaledTerm]:
        """A product of two sums is a multiple of the sum of products, less a covariance."""
        algebra, total = self._algebra, self._forms.sums.total
        rest: Poly = {}
        forms: dict[Mono, dict[tuple[Mono, Mono], Poly]] = {}
        for (mono, _), value in poly.items():
            sums = self._sums(mono, depth)
            flats = [flat for atom in sums for flat in self._flats(atom) if flat.over == level]
            if not len(sums) == len(flats) == 2 or flats[0].marks != flats[1].marks:
                accumulate(rest, {(mono, ()): value})
                continue
            first, second = flats
            outside = algebra.times({(mono, ()): value}, *(of_mono([(a.id, -1)]) for a in sums))
            count = total(UNIT, of_mono(first.marks), level, depth)
            both = algebra.times(of_mono(first.term), of_mono(second.term))
            accumulate(
                rest, algebra.times(outside, count, total(both, of_mono(first.marks), level, depth))
            )
            is_frame = any(depth < own <= level for own in self._frames)
            weight = algebra.times(outside, count, subtract({} if is_frame else UNIT, count))
            for pair in ((first.term, second.term), (second.term, first.term)):
                accumulate(
                    forms.setdefault(first.marks, {}).setdefault(pair, {}), weight, Fraction(1, 2)
                )
        found = [
            p for marks, form in forms.items() for p in self._variances(form, marks, level, depth)
        ]
        return [*found, *self._linear(rest, depth)]

    def _spread(self, poly: Poly, depth: int, level: int) -> list[ScaledTerm]:
        """The other way round: a sum of squares is a variance, plus the squared sum."""
        algebra, total, found = self._algebra, self._forms.sums.total, []
        products = [self._sums(mono, depth) for mono, _ in poly]
        squared = [sums[0] for sums in products if len(sums) == 2 and sums[0] is sums[1]]
        for atom in dict.fromkeys(squared):
            for _, marks, term in (flat for flat in self._flats(atom) if flat.over == level):
                mask, own = of_mono(marks), of_mono(term)
                squares, count = (
                    total(f, mask, level, depth) for f in (algebra.times(own, own), UNIT)
                )
                square = next(algebra.atoms_in(squares))
                weight = by_power(poly, square.id).get(1) if squares == algebra.of(square) else None
                if (
                    not weight
                    or self._divides(over(algebra, count))
                    or any(depth < d <= level for d in self._frames)
                ):
                    continue
                mean = algebra.times(algebra.of(atom), algebra.of(atom), over(algebra, count))
                poly = add(poly, algebra.times(weight, subtract(mean, squares)))
                core = call("var", self.plain(own), *self._sample(marks, level, depth))
                found.append(ScaledTerm(algebra.times(weight, subtract(count, UNIT)), core, depth))
        return [*found, *self._linear(poly, depth)]

    def _variances(
        self, form: dict[tuple[Mono, Mono], Poly], marks: Mono, level: int, depth: int
    ) -> list[ScaledTerm]:
        """A quadratic form in covariances, with its squares completed in the shortest way."""
        terms = sorted({term for term, _ in form})
        orders = zip(range(_MOST_ORDERS), permutations(terms), strict=False)
        options = (
            list(self._completed(dict(form), order, marks, level, depth)) for _, order in orders
        )
        return min(options, key=lambda pieces: _cost(self._written(pieces, depth)))

    def _completed(
        self,
        form: dict[tuple[Mono, Mono], Poly],
        order: tuple[Mono, ...],
        marks: Mono,
        level: int,
        depth: int,
    ) -> Iterator[ScaledTerm]:
        algebra = self._algebra
        sample = self._sample(marks, level, depth)
        for at, term in enumerate(order):
            row = {t: self._reduced(form.get((term, t), {})) for t in order[at:]}
            others = {t: weight for t, weight in row.items() if weight and t != term}
            if not row[term]:
                for other, weight in others.items():
                    own = [self.plain(of_mono(t)) for t in (term, other)]
                    yield ScaledTerm(scale(weight, 2), call("cov", *own, *sample), depth)
                continue
            slopes = {
                t: self._reduced(algebra.times(w, over(algebra, row[term])))
                for t, w in others.items()
            }
            if any(self._divides(slope) for slope in slopes.values()):
                yield ScaledTerm(row[term], call("var", self.plain(of_mono(term)), *sample), depth)
                for other, weight in others.items():
                    own = [self.plain(of_mono(t)) for t in (term, other)]
                    yield ScaledTerm(scale(weight, 2), call("cov", *own, *sample), depth)
                continue
            line = add(of_mono(term), *(algebra.times(s, of_mono(t)) for t, s in slopes.items()))
            shown = min((self.plain(scale(line, side)) for side in (1, -1)), key=_cost)
            yield ScaledTerm(row[term], call("var", shown, *sample), depth)
            for first, slope in slopes.items():
                for second, weight in others.items():
                    form[first, second] = subtract(
                        form.get((first, second), {}), algebra.times(slope, weight)
                    )

    def _divides(self, poly: Poly) -> bool:
        below = (factor for factor, power in self._factors(poly)[1] if power < 0)
        return any(map(self._forms.divisors.doubtful, below))

    def _reduced(self, poly: Poly) -> Poly:
        algebra, (number, found) = self._algebra, self._factors(poly)
        powers = (algebra.power(f if k > 0 else over(algebra, f), abs(k)) for f, k in found)
        return algebra.times(scale(UNIT, number), *powers)

    def _sample(self, marks: Mono, level: int, depth: int) -> list[Syntax]:
        """The arguments that name the marked units within an outer one."""
        atoms = [self._algebra.atoms[index] for index, _ in marks]
        own = (
            [self.plain(self._algebra.of(a)) for a in atoms if not a.payload.startswith("_")]
            if all(a.kind == "variable" for a in atoms)
            else [self.plain(of_mono(marks))]
        )
        name = Syntax("name", self._family.levels[self._level(level) - 1])
        if own and max(atom.depth for atom in atoms) < level:
            own.append(name)
        per = [Syntax("keyword", "per", (Syntax("name", self._family.levels[depth - 1]),))] * bool(
            depth
        )
        return [_join("*", own) if own else name, *per]

    def _level(self, depth: int) -> int:
        return max(d for d in range(len(self._family.levels) + 1) if self._forms.depth(d) == depth)

    def _linear(self, poly: Poly, depth: int) -> list[ScaledTerm]:
        """All terms with one sum go under one sign of summation."""
        algebra, inner, rest, level = self._algebra, Poly(), Poly(), depth
        for (mono, _), value in poly.items():
            if len(sums := self._sums(mono, depth)) == 1 and dict(mono)[sums[0].id] == 1:
                outside = algebra.times({(mono, ()): value}, of_mono([(sums[0].id, -1)]))
                accumulate(inner, algebra.times(outside, summand(sums[0])))
                level = sums[0].payload.over
            else:
                rest[mono, ()] = value
        found = self._pieces(inner, level) if self._reduced(inner) else []
        return [*found, *[ScaledTerm(rest, None, depth)] * bool(self._reduced(rest))]

    def _written(self, pieces: list[ScaledTerm], depth: int) -> Syntax:
        total = None
        signed = [self._piece(piece, depth) for piece in pieces]
        for positive, term in sorted(signed, key=lambda pair: not pair[0]):
            if total is None:
                total = term if positive else Syntax("neg", args=(term,))
            else:
                total = Syntax("+" if positive else "-", args=(total, term))
        return total or Syntax("number", "0")

    def _leading(self, poly: Poly) -> Poly:
        if not self._grows:
            return poly
        algebra, (number, found) = self._algebra, self._factors(poly)
        powers = []
        for factor, exponent in found:
            atom = next(algebra.atoms_in(factor))
            large = atom.kind == "sum" and atom.depth < self._grows <= atom.payload.over
            if large and algebra.is_whole(atom) and len(factor) == 2:
                factor = {term: value for term, value in factor.items() if term[0]}
            powers.append(
                algebra.power(factor if exponent > 0 else over(algebra, factor), abs(exponent))
            )
        return algebra.times(scale(UNIT, number), *powers)

    def _piece(self, piece: ScaledTerm, depth: int) -> tuple[bool, Syntax]:
        number, found = self._factors(self._leading(piece.coefficient))
        powers: list[tuple[Poly, int]] = []
        alone = [exponent for factor, exponent in found if len(factor) > 1] == [
            1
        ] and not piece.core
        for factor, exponent in found:
            has_data = any(self._sums(mono, depth) for mono, _ in factor)
            if (
                number < 0
                if alone and has_data and len(factor) > 1
                else self._reads_better_turned(factor)
            ):
                factor, number = scale(factor, -1), number * (-1) ** (exponent % 2)
            powers.append((factor, exponent))
        shown = self._with_corrections(powers)
        outer = [(text, k) for own, text, k in shown if own <= depth or piece.over == depth]
        inner = [(text, k) for own, text, k in shown if own > depth and piece.over > depth]
        core = [(piece.core, 1)] if piece.core else []
        if piece.over > depth:
            sample = self._sample((), piece.over, depth)
            core = [(call("sum", _fraction([*inner, *core], Fraction(1)), *sample), 1)]
        return number > 0, _fraction([*outer, *core], abs(number))

    def _reads_better_turned(self, factor: Poly) -> bool:
        """Counts stand before sizes, and symbols before numbers, unless they are below them."""
        divisors = self._forms.divisors
        if any(signed := [divisors.is_not_negative(scale(factor, side)) for side in (1, -1)]):
            return not signed[0]
        lead = max(
            factor,
            key=lambda term: (
                sum(self._algebra.atoms[a].kind == "sum" for a, _ in term[0]),
                len(term[0]),
                term,
            ),
        )
        return factor[lead] < 0

    def _with_corrections(self, powers: list[tuple[Poly, int]]) -> list[tuple[int, Syntax, int]]:
        """(N - n) / n is written with 1 / n - 1 / N. Each factor comes with its depth."""
        algebra, shown = self._algebra, []
        single = {next(iter(f))[0][0][0]: k for f, k in powers if len(f) == 1}
        for factor, exponent in (item for item in powers if len(item[0]) > 1):
            text = self.plain(factor)
            ends = {v: m[0][0] for (m, _), v in factor.items() if len(m) == 1 and m[0][1] == 1}
            whole = all(self._forms.algebra.is_whole(algebra.atoms[a]) for a in ends.values())
            if (
                len(factor) == 2
                and ends.keys() == {1, -1}
                and whole
                and exponent == 1
                and single.get(ends[-1], 0) < 0
            ):
                parts = (
                    Syntax("/", args=(_ONE, self.plain(of_mono([(ends[v], 1)])))) for v in (-1, 1)
                )
                text = Syntax("-", args=tuple(parts))
                single |= {index: single.get(index, 0) + 1 for index in ends.values()}
            shown.append((algebra.inherited(factor)["depth"], text, exponent))
        atoms = ((algebra.atoms[index], k) for index, k in single.items() if k)
        kept = [
            (a, k) for a, k in atoms if not (a.kind == "variable" and a.payload.startswith("_"))
        ]
        return [*((a.depth, self.plain(algebra.of(a)), k) for a, k in kept), *shown]


def _fraction(powers: list[tuple[Syntax, int]], number: Fraction) -> Syntax:
    """Symbols with what divides them, and then the longer factors."""

    def raised(base: Syntax, k: int) -> Syntax:
        return base if k == 1 else Syntax("**", args=(base, Syntax("number", str(k))))

    above, below = ([Syntax("number", str(k))] * (k != 1) for k in number.as_integer_ratio())
    above += [raised(base, k) for base, k in powers if k > 0 and base.kind == "name"]
    below += [raised(base, -k) for base, k in powers if k < 0]
    longer = [raised(base, k) for base, k in powers if k > 0 and base.kind != "name"]
    if not below:
        return _join("*", [*above, *longer])
    head = Syntax("/", args=(_join("*", above or longer), _join("*", below)))
    return _join("*", [head, *longer] if above else [head])


def _cost(syntax: Syntax) -> int:
    """Short is good. A sum costs more than its letters, and so does a negative variance."""
    taken = (node.args[-1] for node in syntax.walk() if node.kind in ("-", "neg"))
    negative = sum(part.text == "var" for node in taken for part in node.walk())
    return len(str(syntax)) + 10 * sum(node.text == "sum" for node in syntax.walk()) + 40 * negative
