"""A first phase that is given by its counts, as the photo points of a forest inventory are."""

from collections.abc import Iterator, Sequence

import numpy as np

from estimata.numeric.dataset import Dataset, scalars
from estimata.registry.errors import InputError
from estimata.registry.language.definedness import runs_over
from estimata.registry.language.tree import Node, Variable, constant, make, variable
from estimata.registry.records.catalogue import Family
from estimata.registry.records.draws import Draw
from estimata.samples.columns import Inputs
from estimata.samples.units import Units


def can_be_counted(draw: Draw, family: Family) -> bool:
    """Whether it is a second phase with a name for the number of units that it is drawn from."""
    is_second = draw.is_phase and len(draw.chain) == 2
    return is_second and draw.out_of in family.names and draw.chain[1].per <= draw.per


def take_counts(
    draw: Draw, roots: Sequence[Node], inputs: Inputs, units: Units, data: Dataset
) -> Iterator[str]:
    """Gives the data every count of the first phase, and says what that assumes."""
    first, name, table = draw.chain[1], draw.out_of, units.table
    given = inputs.value(Variable(name, depth=draw.per, whole=True), units, None)
    assert given is not None
    counts = np.broadcast_to(given[0, 0], units.counts[draw.per])

    def within(depth: int) -> np.ndarray:
        owners = units.pick(units.of_row[depth], draw.per)
        return scalars(np.bincount(owners, counts, units.counts[depth]))

    data.values[first.size] = within(first.per)
    for node in dict.fromkeys(node for root in roots for node in root.walk()):
        crosses = node.operator.sums and node.data[1] < draw.depth <= node.data[0]
        if not crosses or runs_over(node, draw.symbol):
            continue
        is_count = node.op == "sum" and node.args == (constant(1), variable(first.symbol))
        if not is_count or node.depth > draw.per or node.data[0] > draw.depth:
            raise InputError(
                f"{table.name} has no column {draw.name!r}, and so only the count {name} of "
                f"{first.name}. These entries need a row for each of its units. Add those, with 0 "
                f"in a column {draw.name}."
            )
    for depth in range(draw.per + 1):
        total = make("sum", constant(1), variable(first.symbol), data=(draw.depth, depth))
        data.given[total] = within(depth)
    yield f"Every row is taken to be in {draw.name}, and {name} to count {first.name}."
