"""Normal forms back to typed trees, arranged as a person would write them."""

from collections.abc import Iterable
from fractions import Fraction

from estimata.registry.errors import FormulaError
from estimata.registry.language.rewrite import tidy, times
from estimata.registry.language.shapes import ONE, Shape
from estimata.registry.language.tree import Node, constant, is_indicator, make, variable, zero
from estimata.registry.memo import of_method
from estimata.symbolic.algebra.inverses import Blocks
from estimata.symbolic.algebra.normal_form import Normaliser
from estimata.symbolic.algebra.polynomials import Atom, Mono, Poly, Word, inverted, of_mono, scale


class Inexpressible(FormulaError):
    """The language has no word for an atom."""


def product(factors: Iterable[Node]) -> Node:
    return times(*factors)


def power(node: Node, exponent: int) -> Node:
    return tidy("integer_power", node, data=exponent)


class Terms:
    def __init__(self, normaliser: Normaliser) -> None:
        self._normaliser, self._algebra = normaliser, normaliser.algebra
        self._known: dict[int, Node] = {}
        self._turned, self._denominator = of_method(self._is_turned), of_method(self._written_below)

    def matrix(self, blocks: Blocks, shape: Shape) -> Node:
        if not any(poly for row in blocks for poly in row):
            return zero(shape)
        if len(blocks[0]) > 1 or (len(blocks) > 1 and not all(row[0] for row in blocks)):
            raise Inexpressible("a matrix in blocks")
        parts = [self.poly(row[0]) for row in blocks]
        return parts[0] if len(parts) == 1 else make("stack", *parts)

    def poly(self, poly: Poly) -> Node:
        total, turned = None, self._turned
        poly = {t: v * (-1) ** sum(e for a, e in t[0] if turned(a)) for t, v in poly.items()}
        for (mono, word), value in sorted(
            poly.items(), key=lambda t: (t[1] < 0, len(t[0][1]), t[0])
        ):
            term = self._term(mono, word, abs(Fraction(value)))
            if total is None:
                total = term if value > 0 else make("neg", term)
            else:
                total = make("+" if value > 0 else "-", total, term)
        return total or constant(0)

    def _is_turned(self, index: int) -> bool:
        """Whether a denominator reads better with its sign changed, as n - 1 for 1 - n."""
        atom = self._algebra.atoms[index]
        if atom.kind != "reciprocal" or len(atom.payload) != 2 or ((), ()) not in atom.payload:
            return False
        others = self._algebra.atoms_in(atom.payload)
        return min(atom.payload.values()) < 0 and all(
            not (a.node and getattr(a.node.data, "high", None)) for a in others
        )

    def _written_below(self, index: int) -> Node:
        return self.poly(
            scale(self._algebra.atoms[index].payload, -1 if self._turned(index) else 1)
        )

    def _term(self, mono: Mono, word: Word = (), size: Fraction = Fraction(1)) -> Node:
        atoms = self._algebra.atoms
        # A term that has a guard's own divisor is undefined where the guard is 0.
        own = self._algebra.hazards((mono, word))
        mono = tuple(
            i for i in mono if atoms[i[0]].kind != "guard" or atoms[i[0]].payload not in own
        )
        above = [
            power(self.atom(atoms[a]), e)
            for a, e in mono
            if e > 0 and atoms[a].kind != "reciprocal"
        ]
        below = [power(self.atom(atoms[a]), e) for a, e in inverted(mono) if e > 0]
        below += [power(self._denominator(a), e) for a, e in mono if atoms[a].kind == "reciprocal"]
        above.sort(key=lambda node: (not is_indicator(node), node.op != "variable"))
        top = product([constant(size.numerator), *above, *self._word(word)])
        return tidy("/", top, product([constant(size.denominator), *below]))

    def _word(self, word: Word) -> list[Node]:
        nodes = ((self.atom(self._algebra.atoms[index]), flipped) for index, flipped in word)
        return [tidy("T", node) if flipped else node for node, flipped in nodes]

    def atom(self, atom: Atom) -> Node:
        if atom.id not in self._known:
            self._known[atom.id] = self._express(atom)
        return self._known[atom.id]

    def _express(self, atom: Atom) -> Node:
        match atom.kind:
            case "length":
                return make("length", data=(atom.payload,))
            case "dot":
                return product(self._word(atom.payload))
            case "trace":
                return make("trace", product(self._word(atom.payload)))
            case "sum":
                return self._sum(atom)
            case "other":
                return make("other", self.atom(self._algebra.atoms[atom.payload]))
            case "pairs" | "partners":
                over, per, first, second, both = atom.payload
                second = self._normaliser.pairs.other(of_mono(second))
                body = self.poly(self._algebra.times(of_mono(both), of_mono(first), second))
                return make(atom.kind, body, constant(1), data=(over, per))
            case "reciprocal":
                return make("/", constant(1), self.poly(atom.payload))
            case "inverse":
                return make("inv", self.poly(atom.payload))
            case "stack":
                return make("stack", *map(self.poly, atom.payload))
            case "root" if atom.payload.signed:
                return make("function", self.poly(atom.payload.signed), data="abs")
            case "root":
                return make("function", self.poly(atom.payload.square), data="sqrt")
            case "guard" if atom.payload < 0:
                divisor = self.atom(self._algebra.at_risk(atom.payload))
                size = divisor if self._algebra.at_risk(atom.payload).counts else power(divisor, 2)
                return make("compare", size, constant(0), data=">")
            case "variable" if atom.node:
                return atom.node
            case "opaque" if atom.node:
                return self._block(atom, atom.node)
        raise Inexpressible(atom.kind)

    def _block(self, atom: Atom, node: Node) -> Node:
        if (atom.rows, atom.cols) == tuple("+".join(side) for side in node.shape):
            return node
        if node.shape.cols != (ONE,):
            raise Inexpressible("a block of a matrix")
        sizes = [len(name.split("+")) for name in self._normaliser.dimensions(node.shape.rows)]
        start = sum(sizes[: atom.payload[0]])
        return make("block", node, data=(start, start + sizes[atom.payload[0]]))

    def _sum(self, atom: Atom) -> Node:
        """A sum of a factor times one inner sum is written as one sum over the inner units."""
        algebra, (over, per, mono, word, _) = self._algebra, atom.payload
        while True:
            inner = [(a, e) for a, e in (*mono, *word) if algebra.atoms[a].kind == "sum"]
            only = algebra.atoms[inner[0][0]] if len(inner) == 1 else None
            if only is None or only.payload.per != over or len(word) > 1:
                break
            if word and word[0][0] == only.id:
                inside = only.payload.word
                word = algebra.flip(inside) if word[0][1] else inside
            elif inner[0][1] != 1:
                break
            mono = algebra.merge(tuple(i for i in mono if i[0] != only.id), only.payload.mono)
            over = only.payload.over
        samples = [algebra.atoms[index] for index, _ in mono if algebra.atoms[index].indicator]
        mask = product(self.atom(each) for each in samples if each.kind != "guard")
        rest = tuple(
            i
            for i in mono
            if algebra.atoms[i[0]] not in samples or algebra.atoms[i[0]].kind == "guard"
        )
        body = self.poly({(rest, word): 1})
        family, depth = self._normaliser.family, self._normaliser.depth
        over = max(d for d in range(len(family.levels) + 1) if depth(d) == over)
        for name in sorted(family.complete) if mask is constant(1) else ():
            if family.variables[name].depth == over:
                mask = variable(family.variables[name])
        return make("sum", body, mask, data=(over, per))
