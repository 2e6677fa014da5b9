"""Holds the columns that bear a design's names to what their definitions imply."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial, reduce
from itertools import permutations
from typing import NamedTuple

import numpy as np

from estimata.numeric.dataset import Array
from estimata.numeric.evaluator import Evaluator
from estimata.registry.errors import FormulaError, InputError, warn
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.tree import Node, Variable, constant, is_indicator, make, variable
from estimata.registry.records.catalogue import Family
from estimata.registry.unfolding.statement import under
from estimata.registry.unfolding.unfolder import Unfolder
from estimata.samples.columns import Inputs
from estimata.samples.units import Units

# A table of shares is often rounded to two decimals, and one of weights or totals to few digits.
_EXACT, _ROUNDED, _SHARE = 1e-6, 5e-3, 0.005
_CASES = 3


def _is_count(node: Node) -> bool:
    return node.op == "sum" and is_indicator(node.args[0])


def compare_columns(
    names: Mapping[str, Node], inputs: Inputs, units: Units, evaluator: Evaluator, *, is_whole: bool
) -> None:
    """Of what is worked out from the data. Unless the table `is_whole`, counts may have fallen."""
    table, sizes = units.table, inputs.family.draw_sizes
    taken = {*map(str, inputs.column.values()), *inputs.constants}
    for name, node in names.items():
        if name not in table.header or name in taken or evaluator.data.lacks(node):
            continue
        if node.shape != SCALAR or node.paired or node.per_area or not table.is_numeric(name):
            continue
        given, is_count = table.numbers(name), name in sizes or _is_count(node)
        own = evaluator.per_unit(node, node.depth)[0, 0]
        own = np.broadcast_to(own, units.counts[node.depth])[units.of_row[node.depth]]
        wrong = np.abs(given - own) > (0 if is_count else _ROUNDED) * np.abs(own)
        if not (wrong := wrong & ~(is_count & (own == 0))).any():  # 0 where nothing was drawn
            continue
        at = int(np.flatnonzero(wrong)[0])
        fault = (
            f"{name} is {given[at]:g}, but the design's {name} is "
            f"{'counted' if is_count else 'worked out'} from the rows, as {own[at]:g}"
        )
        if name in sizes and is_whole:
            other = inputs.twin_of(name, table)
            table.refuse(
                wrong,
                f"{fault}. Give a row for every unit that it counts, with or without a response; "
                + (
                    f"if the column is {other}, give {inputs.naming(other, name)}."
                    if other
                    else "if the column means something else, rename it."
                ),
            )
        warn(f"{table.where(wrong)}: {fault}. The column is not used; rename it if it is another.")


def named_terms(unfold: Unfolder, header: list[str]) -> Iterator[tuple[str, Node]]:
    """The sizes and quantities that head a column, unless the data must supply them."""
    family = unfold.family
    sizes = [draw.size for draw in family.draws.values() if draw.size]
    for name in [*sizes, *(n for n in family.names if n not in family.variables)]:
        with suppress(FormulaError):
            node = unfold.formula(name) if name in header else None
            if node and (name in sizes or node.op != "variable"):
                yield name, node


class Whole(NamedTuple):
    """The `factors`' product, summed over their level, is one quantity, a quotient of two, or 1."""

    factors: tuple[Variable, ...]
    whole: tuple[Variable, ...]
    per: int

    def sides(self, nodes: Mapping[Variable, Node]) -> tuple[Node, Node]:
        body = reduce(partial(make, "*"), (nodes[symbol] for symbol in self.factors))
        whole = reduce(partial(make, "/"), [nodes[own] for own in self.whole] or [constant(1)])
        return make("sum", body, constant(1), data=(self.factors[0].depth, self.per)), whole


def _wholes(family: Family, defined: Mapping[Variable, Node]) -> Iterator[Whole]:
    """Those that hold in exact arithmetic on populations drawn at random, and so in all."""
    from estimata.registry.cases.exact_values import Exact
    from estimata.registry.cases.populations import Ordinary

    setting = under(family, ())[1]
    cases = [Exact(Ordinary(setting, seed, 1000).case()) for seed in range(4 * _CASES)]
    parts: list[tuple[Variable, ...]] = [(a,) for a in defined if a.depth]
    parts += [
        (a, b)
        for a, b in permutations(defined, 2)
        if a.depth == b.depth > 0 and a.shape == SCALAR and (b.shape != SCALAR or a.name < b.name)
    ]
    for factors in parts:
        depth, shape = factors[0].depth, factors[-1].shape
        outer = [(b,) for b in defined if b.depth < depth and b.shape == shape]
        scalars = [c for c in defined if c.shape == SCALAR]
        quotients = [(b, c) for (b,) in outer for c in scalars if c.depth == b.depth and c != b]
        wholes = [Whole(factors, own, own[0].depth) for own in (*outer, *quotients)]
        wholes += [Whole(factors, (), per) for per in range(depth)] * (shape == SCALAR)
        for own in wholes:
            sides = own.sides(defined)
            telling = [c for c in cases if c.case.count(depth) > c.case.count(own.per)]
            pairs = [
                pair
                for exact in telling
                for pair in zip(*(exact.column(side, own.per) for side in sides), strict=True)
                if None not in pair
            ]
            if len(pairs) >= _CASES and all(a == b for a, b in pairs):
                yield own


def check_known(
    sources: Mapping[Variable, str],
    units: Units,
    evaluator: Evaluator,
    family: Family,
    counted: int,
) -> None:
    """`sources` are the quantities that the data supply, with their names in the spec.

    Down to the level `counted`, every unit should have a row.
    """
    unfold = Unfolder(family)
    given = [s for s in sources if s.name in evaluator.data.values and not s.per_area]
    defined = {symbol: unfold.formula(sources[symbol]) for symbol in given}
    defined = {
        symbol: node
        for symbol, node in defined.items()
        if not any(n.operator.binds for n in node.walk())
    }
    sizes = {draw.out_of for draw in family.draws.values()}
    for symbol, node in defined.items():
        if symbol.name not in sizes:  # the design's own checks have these
            _check_range(symbol, node, units, evaluator, family)
    has_parts = any(symbol.depth and symbol.name not in sizes for symbol in defined)
    if has_parts or len({symbol.depth for symbol in defined if symbol.depth <= counted}) > 1:
        for whole in _wholes(family, defined):
            if whole.factors[0].depth <= counted:
                _check_sum(whole, defined, units, evaluator)


def _values(node: Node, depth: int, units: Units, evaluator: Evaluator) -> Array:
    values = evaluator.per_unit(node, depth)
    return np.broadcast_to(values, (*values.shape[:2], units.counts[depth])).reshape(
        -1, units.counts[depth]
    )


def _refuse(units: Units, depth: int, wrong: np.ndarray, fault: str) -> InputError:
    return InputError(f"{units.table.where(units.rows_of(depth, wrong))}: {fault}")


def _check_range(
    symbol: Variable, node: Node, units: Units, evaluator: Evaluator, family: Family
) -> None:
    from estimata.symbolic.algebra.intervals import Bounds

    if symbol.shape != SCALAR:
        return
    values, (low, high) = (
        _values(variable(symbol), symbol.depth, units, evaluator)[0],
        Bounds().of(node),
    )
    wrong, needs = (
        (values < low) | (values > high),
        f"lies between {float(low):g} and {float(high):g}",
    )
    if not wrong.any() and _is_count(node):
        wrong, needs = values % 1 > 0, "is a whole number"
    crosses = node.op == "sum" and Bounds().of(node.args[0]).low >= 0 and not family.copied
    if not wrong.any() and crosses and not evaluator.data.lacks(node):
        # On a sample's data, the same sum runs over the sampled units alone.
        wrong = values < _values(node, symbol.depth, units, evaluator)[0] * (1 - _ROUNDED)
        needs = "is at least its sum over the sampled units"
    for at in np.flatnonzero(wrong)[:1].tolist():
        raise _refuse(
            units,
            symbol.depth,
            wrong,
            f"{symbol.name} is {values[at]:g} in {units.name(symbol.depth, at)}, but by its "
            f"definition it {needs}. Correct it.",
        )


def _check_sum(
    own: Whole, defined: Mapping[Variable, Node], units: Units, evaluator: Evaluator
) -> None:
    depth, symbols = own.factors[0].depth, {symbol: variable(symbol) for symbol in defined}
    found, wanted = (_values(side, own.per, units, evaluator) for side in own.sides(symbols))
    gaps, size = np.abs(found - wanted), np.maximum(np.abs(found), np.abs(wanted))
    slack = _ROUNDED * size if own.whole else _SHARE * units.counts[depth] / units.counts[own.per]
    slack = slack * (1 + 3 * (len(own.factors) > 1))
    are_counts = all(_is_count(defined[symbol]) for symbol in own.factors)
    for wrong, is_rounding in (
        (gaps > (0 if are_counts else slack), False),
        (gaps > _EXACT * size, True),
    ):
        for element, at in np.argwhere(wrong)[:1].tolist():
            names = " / ".join(symbol.name for symbol in own.whole)
            whole = f"{names} is {wanted[element, at]:g}" if names else "shares add up to 1"
            fault = (
                f"{' * '.join(symbol.name for symbol in own.factors)} adds up to "
                f"{found[element, at]:g} in {units.name(own.per, at)}, and {whole}."
            )
            if not is_rounding:
                level = units.levels[depth - 1]
                advice = f"Correct them, or merge a {level} that has no row with another."
                raise _refuse(units, own.per, np.asarray(wrong.any(axis=0)), f"{fault} {advice}")
            warn(f"{units.table.name}: {fault} If that is rounding, give more digits.")
