"""Normal forms as text that an auditor can follow."""

from collections.abc import Callable

from estimata.registry.language.tree import GROUP, WHOLE, Node
from estimata.registry.records.catalogue import Family
from estimata.symbolic.prover.algebra import Algebra, Atom, Poly, Term
from estimata.symbolic.prover.division import Blocks

_MOST_TERMS, _MOST_DEFINITIONS = 12, 30
_LETTERS = {"sum": "S", "inverse": "A", "stack": "V", "witness": "e", "opaque": "T"}


class Writer:
    """Gives compound atoms short names, and lists what they stand for."""

    def __init__(self, algebra: Algebra, family: Family, text_of: Callable[[Node], str]) -> None:
        self._algebra, self._design, self._text_of = algebra, family.design, text_of
        self._named: list[Atom] = []

    def matrix(self, blocks: Blocks) -> str:
        text = "; ".join(", ".join(map(self.poly, row)) for row in blocks)
        return text if len(blocks) == len(blocks[0]) == 1 else f"[{text}]"

    def poly(self, poly: Poly) -> str:
        pieces = []
        for term, value in sorted(poly.items())[:_MOST_TERMS]:
            factors = self._term(term)
            number = [str(abs(value))] if abs(value) != 1 or not factors else []
            pieces.append(("- " if value < 0 else "+ ") + " ".join(number + factors))
        rest = f" + ... ({len(poly)} terms)" if len(poly) > _MOST_TERMS else ""
        return " ".join(pieces).removeprefix("+ ") + rest or "0"

    def _term(self, term: Term) -> list[str]:
        scalars = [self._name(a) + (f"^{e}" if e != 1 else "") for a, e in term[0]]
        return scalars + [self._name(index) + "'" * transposed for index, transposed in term[1]]

    def _name(self, index: int) -> str:
        atom = self._algebra.atoms[index]
        if atom.kind == "variable":
            return str(atom.payload)
        if atom.kind == "dot":
            return f"({' '.join(self._term(((), atom.payload)))})"
        if atom not in self._named:
            self._named.append(atom)
        return f"{_LETTERS.get(atom.kind, 'u')}{self._named.index(atom) + 1}"

    def definitions(self) -> list[str]:
        lines: list[str] = []
        while len(lines) < min(len(self._named), _MOST_DEFINITIONS):
            atom = self._named[len(lines)]
            lines.append(f"{self._name(atom.id)} = {self._define(atom)}")
        left = len(self._named) - len(lines)
        return lines + [f"... and {left} more"] * bool(left)

    def _define(self, atom: Atom) -> str:
        match atom.kind:
            case "sum":
                over, per, mono, word, _ = atom.payload
                level = (self._design.groups if over == GROUP else self._design.rows).name
                within = "" if per == WHOLE else f" of the {self._design.groups.name}"
                return f"sum over each {level}{within} of {self.poly({(mono, word): 1})}"
            case "inverse" | "reciprocal":
                return f"inv({self.poly(atom.payload)})"
            case "stack":
                return f"stack({', '.join(map(self.poly, atom.payload))})"
            case "witness":
                return "the combination that a span condition provides"
        if atom.node is None:
            return f"the dimension {atom.payload}"
        single = len(atom.node.shape.rows) == len(atom.node.shape.cols) == 1
        block = "" if single else f"block ({atom.payload[0] + 1}, {atom.payload[1] + 1}) of "
        return block + self._text_of(atom.node)[:200]
