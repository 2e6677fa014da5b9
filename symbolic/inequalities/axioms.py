"""Polynomials that are never negative, chosen to bear on a goal.

    0 <= sum(w * f**2, s) * sum(w * g**2, s) - sum(w * f * g, s)**2,  if w >= 0

Each is a premise, a sum of squares, or a determinant of a semidefinite matrix. One that holds a
hazard which is not known to be safe must not be used.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, permutations
from typing import NamedTuple

from estimata.registry.language.tree import Node
from estimata.symbolic.algebra.guards import guarded, guards_in, lifted
from estimata.symbolic.algebra.intervals import Bounds
from estimata.symbolic.algebra.inverses import reciprocal
from estimata.symbolic.algebra.normal_form import Normaliser
from estimata.symbolic.algebra.polynomials import (
    UNIT,
    Atom,
    Hazard,
    Mono,
    Poly,
    add,
    frozen,
    of_mono,
    of_word,
    scale,
    subtract,
)
from estimata.symbolic.inequalities.candidates import Ingredients

_LARGEST_PRODUCT = 600
_MOST_SUMS, _MOST_VECTORS = 12, 10
_CAUCHY = "the Cauchy-Schwarz inequality"


class Fact(NamedTuple):
    poly: Poly
    reason: str
    strict: bool = False


class FlatSum(NamedTuple):
    """A sum of one product over the units of a level, with no sum nested in it."""

    over: int
    per: int
    mono: Mono


class Facts:
    def __init__(
        self,
        normaliser: Normaliser,
        bounds: Bounds,
        premises: Sequence[Node],
        roots: Sequence[Node],
    ) -> None:
        self._normaliser, self._algebra = normaliser, normaliser.algebra
        self._ingredients = Ingredients(roots, bounds, normaliser.whole)
        self._safe: frozenset[Hazard] = frozenset()
        self._tiers: dict[object, list[Fact]] = {}
        self.premises = [
            fact._replace(reason="what is assumed, or what the design implies")
            for node in premises
            for fact in self._stated(node)
        ]

    def _stated(self, comparison: Node) -> tuple[Fact, ...]:
        left, right = (self._normaliser.scalar(arg) for arg in comparison.args)
        gap = lifted(self._algebra, subtract(right, left), self._algebra.safe)
        if guards_in(self._algebra, gap):
            return ()
        sides = {"<": (1,), ">": (-1,), "=": (1, -1)}[comparison.data[0]]
        return tuple(Fact(scale(gap, side), "", "=" not in comparison.data) for side in sides)

    def of_comparison(self, atom: Atom) -> tuple[tuple[Fact, ...], tuple[Fact, ...]]:
        """What holds where the indicator is 1, and where it is 0."""
        if atom.node is None or atom.node.op != "compare" or atom.node in self._normaliser.whole:
            return (), ()
        holds = self._stated(atom.node)
        fails = [Fact(scale(f.poly, -1), "", not f.strict) for f in holds if len(holds) == 1]
        return holds, tuple(fails)

    def about(
        self,
        goal: Poly,
        safe: frozenset[Hazard],
        plainly: Callable[[Poly], bool],
        *,
        thorough: bool,
    ) -> Iterator[list[Fact]]:
        """In tiers, from the cheap to the dear. `plainly` says whether a term is non-negative."""
        atoms = list(self._algebra.atoms_in(goal))
        sums = {a: flat for a in atoms if (flat := self._flat(a))}
        sums = dict([*sums.items()][:_MOST_SUMS])
        yield [*self._of_functions(atoms, sums, plainly), *self._between_sums(goal, sums, plainly)]
        if not thorough or not self._normaliser.strategy.opens_sums:
            return
        tiers: tuple[Callable[..., Iterator[Fact]], ...] = (
            self._cauchy,
            self._of_forms,
            self._of_squares,
            self._of_determinants,
            self._of_quotients,
        )
        for tier in tiers:
            self._safe = safe
            # These two tiers depend on the goal only through its level.
            own = frozen(goal) if tier not in tiers[2:4] else self._algebra.inherited(goal)["depth"]
            if (key := (tier, safe, own)) not in self._tiers:
                self._tiers[key] = list(tier(goal, sums, plainly))
            yield self._tiers[key]

    def _flat(self, atom: Atom) -> FlatSum | None:
        if atom.kind != "sum" or atom.payload.word or atom.depth != atom.payload.per:
            return None
        over, per, mono = atom.payload[:3]
        atoms = self._algebra.atoms
        nested = [(a, e) for a, e in mono if atoms[a].kind == "sum" and e > 0]
        inner = self._flat(atoms[nested[0][0]]) if len(nested) == 1 and nested[0][1] == 1 else None
        if inner is None or inner.per != over:
            return FlatSum(over, per, mono)
        rest = tuple(item for item in mono if item not in nested)
        return FlatSum(inner.over, per, self._algebra.merge(rest, inner.mono))

    def _total(self, body: Poly, over: int, per: int) -> Poly:
        return self._normaliser.sums.total(self._normaliser.roots.reduced(body), UNIT, over, per)

    def _cancels_safely(self, *monos: Mono) -> bool:
        return bool(self._algebra.inherited(*map(of_mono, monos))["hazards"] <= self._algebra.safe)

    def _of_functions(
        self, atoms: list[Atom], sums: dict[Atom, FlatSum], plainly: Callable[[Poly], bool]
    ) -> Iterator[Fact]:
        """The exponential lies above its tangents, and the logarithm below."""
        algebra = self._algebra
        for atom in atoms:
            value = algebra.of(atom)
            if atom.kind == "root" and atom.payload.signed:
                for side in (1, -1):
                    yield Fact(add(value, scale(atom.payload.signed, side)), "")
            if not (point := self._argument(atom, plainly)):
                continue
            name, at = point
            line = subtract(at, UNIT) if name == "log" else add(UNIT, at)
            yield Fact(scale(subtract(value, line), -1 if name == "log" else 1), "a tangent")
            for total, (over, per, mono) in sums.items():
                for index, exponent in mono:
                    other = self._argument(algebra.atoms[index], plainly)
                    weight = of_mono(item for item in mono if item[0] != index)
                    if (
                        other
                        and other[0] == name
                        and exponent == 1
                        and atom.depth <= per
                        and plainly(weight)
                    ):
                        step = subtract(other[1], at)
                        slope = reciprocal(algebra, at) if name == "log" else value
                        tangent = algebra.times(weight, add(value, algebra.times(slope, step)))
                        gap = subtract(algebra.of(total), self._total(tangent, over, per))
                        yield Fact(scale(gap, -1 if name == "log" else 1), "Jensen's inequality")

    def _argument(self, atom: Atom, plainly: Callable[[Poly], bool]) -> tuple[str, Poly] | None:
        node, normaliser = atom.node, self._normaliser
        if not node or node.op != "function" or node.data not in ("log", "exp"):
            return None
        total = node in normaliser.certain.defined or all(
            map(normaliser.certain.is_safe, node.walk())
        )
        poly = lifted(self._algebra, normaliser.scalar(node.args[0]), self._algebra.safe)
        return (node.data, poly) if total and poly and not guards_in(self._algebra, poly) else None

    def _between_sums(
        self, goal: Poly, sums: dict[Atom, FlatSum], plainly: Callable[[Poly], bool]
    ) -> Iterator[Fact]:
        algebra, depth = self._algebra, self._algebra.inherited(goal)["depth"]
        signed = {atom: flat for atom, flat in sums.items() if plainly(of_mono(flat.mono))}
        for (a, first), (b, second) in permutations(signed.items(), 2):
            inside = first.per == second.per and first.over >= second.over
            gap = subtract(of_mono(first.mono), of_mono(second.mono))
            if inside and self._cancels_safely(first.mono, second.mono) and plainly(gap):
                reason = "the order of sums over nested samples, or of ordered terms"
                yield Fact(subtract(algebra.of(a), algebra.of(b)), reason)
        for atom, flat in signed.items():
            if depth > flat.per and self._cancels_safely(flat.mono):
                reason = "one term against its non-negative sum"
                for level in range(flat.per + 1, min(depth, flat.over) + 1):
                    part = self._total(of_mono(flat.mono), flat.over, level)
                    yield Fact(subtract(algebra.of(atom), part), reason)

    def _cauchy(
        self, goal: Poly, sums: dict[Atom, FlatSum], plainly: Callable[[Poly], bool]
    ) -> Iterator[Fact]:
        algebra, atoms = self._algebra, self._algebra.atoms
        signed = [
            f for f in sums.values() if self._cancels_safely(f.mono) and plainly(of_mono(f.mono))
        ]
        for flat in signed:
            total, summand = self._total(of_mono(flat.mono), *flat[:2]), of_mono(flat.mono)
            squares = self._total(algebra.times(summand, summand), *flat[:2])
            reason = "the sign of the cross terms in a squared sum"
            yield Fact(subtract(algebra.times(total, total), squares), reason)
        counts = (
            f._replace(mono=tuple(i for i in f.mono if atoms[i[0]].indicator)) for f in signed
        )
        for first, second in combinations(dict.fromkeys([*signed, *counts]), 2):
            product = algebra.merge(first.mono, second.mono)
            if first[:2] == second[:2] and all(
                atoms[a].indicator or e % 2 == 0 for a, e in product
            ):
                root = tuple((a, e if atoms[a].indicator else e // 2) for a, e in product)
                a, b, c = (
                    self._total(of_mono(m), *first[:2]) for m in (first.mono, second.mono, root)
                )
                yield from self._pair(a, b, c, determinant=True)
                yield from self._pair(a, b, c, determinant=False)

    def _of_quotients(
        self, _: Poly, sums: dict[Atom, FlatSum], plainly: Callable[[Poly], bool]
    ) -> Iterator[Fact]:
        """sum(c**2 / b) * sum(b) >= sum(c)**2, where b is positive in every unit."""
        algebra, atoms = self._algebra, self._algebra.atoms
        views = dict.fromkeys([*(FlatSum(*atom.payload[:3]) for atom in sums), *sums.values()])
        for over, per, mono in views:
            mask = tuple(item for item in mono if atoms[item[0]].indicator)
            b = of_mono(item for item in mono if item not in mask)
            inverse = reciprocal(algebra, b)
            if not algebra.inherited(b, inverse)["hazards"] <= algebra.safe or not plainly(b):
                continue
            others = (f.mono for f in views if f[:2] == (over, per) and f.mono != mono)
            for other in dict.fromkeys([mask, *others]):
                if set(mask) <= set(other) and self._cancels_safely(other):
                    c = of_mono(other)
                    bodies = (algebra.times(c, c, inverse), of_mono(mono), c)
                    a, total, cross = (self._total(body, over, per) for body in bodies)
                    yield from self._pair(a, total, cross, determinant=True)

    def _pair(self, a: Poly, b: Poly, c: Poly, *, determinant: bool) -> Iterator[Fact]:
        """From the semidefinite matrix with the diagonal a, b and the corner c."""
        if not determinant:
            for side in (2, -2):
                yield Fact(add(a, b, scale(c, side)), "the sign of a sum of squares")
        elif max(len(a) * len(b), len(c) ** 2) <= _LARGEST_PRODUCT:
            yield Fact(subtract(self._algebra.times(a, b), self._algebra.times(c, c)), _CAUCHY)

    def _sound(self, node: Node) -> Poly | None:
        """The term's one block, if it is defined in every unit that matters here."""
        algebra, safe = self._algebra, self._safe | self._algebra.safe
        blocks = self._normaliser.blocks(node)
        poly = lifted(algebra, blocks[0][0], safe)
        whole = len(blocks) == len(blocks[0]) == 1 and not guards_in(algebra, poly)
        # What is known of this unit alone says nothing about the other units of a sum.
        shared = {h for h in safe if not algebra.at_risk(h).depth} | algebra.safe
        return poly if whole and algebra.inherited(poly)["hazards"] <= shared else None

    def _of_forms(self, goal: Poly, *unused: object) -> Iterator[Fact]:
        algebra, own = self._algebra, {atom.id for atom in self._algebra.atoms_in(goal)}
        for node in self._ingredients.leverages:
            if (poly := self._sound(node)) is not None:
                yield Fact(subtract(UNIT, poly), "the bound 1 on a leverage")
        words = [atom.payload for atom in algebra.atoms_in(goal) if atom.kind == "dot"]
        ends = {
            w[at:]: 0
            for word in words
            for w in (word, algebra.flip(word))
            for at in range(1, len(w))
        }
        ends |= {((atom.id, False),): 0 for atom in algebra.atoms if atom.kind == "witness"}
        vectors = [*map(of_word, ends), *filter(None, map(self._sound, self._ingredients.vectors))]
        vectors = list({frozen(vector): vector for vector in vectors}.values())
        metrics = [UNIT, *filter(None, map(self._sound, self._ingredients.metrics))]
        for metric in {frozen(m): m for m in metrics}.values() if words else ():
            sizes = {algebra.rows(word[0]) for _, word in metric if word}
            forms = []
            for vector in vectors:
                size = next((algebra.rows(word[0]) for _, word in vector if word), "")
                if size and sizes <= {size} and len(vector) ** 2 * len(metric) <= _LARGEST_PRODUCT:
                    image = algebra.times(metric, vector)
                    form = algebra.times(algebra.transpose(vector), image)
                    found = {atom.id for atom in algebra.atoms_in(form) if not atom.counts}
                    if found & own or not found:
                        forms.append((size, vector, image, form))
                        yield Fact(form, "the sign of a semidefinite form")
            for (size, first, _, a), (other, _, image, b) in combinations(forms[:_MOST_VECTORS], 2):
                if size == other:
                    c = algebra.times(algebra.transpose(first), image)
                    yield from self._pair(a, b, c, determinant=False)
                    yield from self._pair(a, b, c, determinant=True)

    def _grams(
        self, plainly: Callable[[Poly], bool]
    ) -> Iterator[tuple[int, int, Poly, list[Poly]]]:
        """Each weighted sample, with the functions whose sums of products are semidefinite."""
        algebra, polys = self._algebra, map(self._normaliser.scalar, self._ingredients.functions)
        # With its guards, a function has a value in every unit.
        shared = {hazard for hazard in self._safe if not algebra.at_risk(hazard).depth}
        found = [lifted(algebra, guarded(algebra, f, lambda _: True), shared) for f in polys]
        functions = [UNIT, *{frozen(f): f for f in found if f and f != UNIT}.values()]
        depth = self._normaliser.depth
        for node, over, per in self._ingredients.measures:
            if (weight := self._sound(node)) and plainly(weight) and depth(over) > depth(per):
                inside = [
                    f for f in functions if self._algebra.inherited(f)["depth"] <= depth(over)
                ]
                yield depth(over), depth(per), weight, inside

    def _products(self, plainly: Callable[[Poly], bool]) -> Iterator[tuple[Poly, Poly, Poly]]:
        for over, per, weight, functions in self._grams(plainly):

            def total(
                f: Poly, g: Poly, at: tuple[int, int] = (over, per), w: Poly = weight
            ) -> Poly:
                return self._total(self._algebra.times(w, f, g), *at)

            squares = [(f, total(f, f)) for f in functions if len(f) ** 2 <= _LARGEST_PRODUCT]
            for (f, a), (g, b) in combinations(squares, 2):
                yield a, b, total(f, g)

    def _of_squares(self, goal: Poly, _: object, plainly: Callable[[Poly], bool]) -> Iterator[Fact]:
        algebra, depth = self._algebra, self._algebra.inherited(goal)["depth"]
        for over, per, weight, functions in self._grams(plainly):
            for f in (f for f in functions if len(f) ** 2 <= _LARGEST_PRODUCT):
                square = algebra.times(weight, f, f)
                total = self._total(square, over, per)
                yield Fact(total, "the sign of a sum of squares")
                if depth > per:
                    reason = "one term against its non-negative sum"
                    yield Fact(subtract(total, self._normaliser.roots.reduced(square)), reason)
        for a, b, c in self._products(plainly):
            yield from self._pair(a, b, c, determinant=False)

    def _of_determinants(
        self, _: Poly, __: object, plainly: Callable[[Poly], bool]
    ) -> Iterator[Fact]:
        for a, b, c in self._products(plainly):
            yield from self._pair(a, b, c, determinant=True)
