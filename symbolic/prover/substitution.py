"""Uses an equation about each unit inside the sums over the units.

    sum(n * y, stratum)  becomes  sum(N * c * y, stratum),  given  n == N * c

The equation is solved for a term that it holds linearly, and only if that term's coefficient is
known not to be 0. The sums in the equation itself are left as they are.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache

from estimata.registry.language.tree import Node, make
from estimata.symbolic.algebra.polynomials import Algebra, Poly, by_power, scale
from estimata.symbolic.algebra.trees import Inexpressible, Terms

_MOST_WAYS = 4


def substituted(
    algebra: Algebra,
    terms: Terms,
    gap: Poly,
    equations: Iterable[Poly],
    is_nonzero: Callable[[Poly], bool],
) -> Iterator[Node]:
    """Terms that equal the gap, where the equations are 0 in every unit."""
    for equation in (own for own in equations if not any(word for _, word in own)):
        atoms = [a for a in algebra.atoms_in(equation) if a.kind in ("variable", "sum", "root")]
        for atom in [a for a in atoms if a.depth and not a.indicator][:_MOST_WAYS]:
            powers = by_power(equation, atom.id)
            if powers.keys() != {0, 1} or not is_nonzero(powers[1]):
                continue
            if algebra.inherited(equation)["depth"] != atom.depth:
                continue
            with suppress(Inexpressible):
                value = make("/", terms.poly(scale(powers[0], -1)), terms.poly(powers[1]))
                known = {terms.atom(a): terms.atom(a) for a in atoms} | {terms.atom(atom): value}
                if (found := _replaced(tree := terms.poly(gap), known)) is not tree:
                    yield found


def _replaced(root: Node, known: dict[Node, Node]) -> Node:
    @cache
    def visit(node: Node) -> Node:
        if node in known or node.operator.binds or not node.args:
            return known.get(node, node)
        return make(node.op, *map(visit, node.args), data=node.data)

    return visit(root)
