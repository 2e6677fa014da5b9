"""A small exact case of a declared design, as the files of its sample and its population."""

from collections.abc import Collection, Sequence
from itertools import compress
from typing import Any

from estimata.registry.estimators.observables import first_phases, is_marked, observing
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.tree import WHOLE
from estimata.registry.unfolding.dependencies import dependencies
from estimata.samples.case_values import Exported, Observed, Row, as_rows, spread


def sample(observed: Observed, used: Collection[str]) -> Exported:
    """The sample, with every value that the reader knows of. A parameter is set."""
    family, case = observed.unfold.family, observed.case
    rows, sizes = case.innermost, {draw.size for draw in family.draws.values()}
    sources = {s: text for s, text in observing(family).sources.items() if s.name not in sizes}
    # The reader gives no variance without its estimate.
    used = {*used, *(n for e in family.defined() for n in dependencies(family, "estimate", e))}
    for name, symbol in family.variables.items():
        planned = any(name == draw.planned for draw in family.draws.values())
        if name in used and symbol.kind in ("value", "pairs") and not planned and name[0] != "_":
            sources[symbol] = name
    keep = _sampled_rows(observed)
    columns: dict[str, Sequence[Any]] = {
        level: [unit + 1 for unit in case.owners(rows, depth)]
        for depth, level in enumerate(family.levels, 1)
    }
    for name in (name for name, draw in family.draws.items() if is_marked(draw, family)):
        columns[name] = [int(member) for member in observed.numbers(name)]
    options: dict[str, Any] = {"column": {}, "set": {}}
    for symbol, text in sources.items():
        if symbol.kind == "pairs":
            units = dict.fromkeys(compress(case.owners(rows, symbol.depth), keep))
            table = case.values[symbol]
            options["set"][text] = [[float(table[k][m]) for m in units] for k in units]
        elif not symbol.depth:
            numbers = [float(number) for number in observed(text, WHOLE)[0]]
            options["set"][symbol.name] = numbers[0] if len(numbers) == 1 else numbers
        elif symbol.shape == SCALAR:
            columns[symbol.name] = observed.numbers(text)
        else:
            columns |= (elements := spread(f"{symbol.name}_", observed(text)))
            options["column"][symbol.name] = ",".join(elements)
    for symbol in (symbol for symbol in family.variables.values() if symbol.kind == "area"):
        columns[symbol.name] = observed.numbers(symbol.name)
    return {"data": as_rows(columns, keep)}, {name: own for name, own in options.items() if own}


def _sampled_rows(observed: Observed) -> list[float]:
    """A unit that a phase left out, and so was not subsampled, keeps one row."""
    family, case = observed.unfold.family, observed.case
    keep = [1.0] * case.count(case.innermost)
    for depth in sorted({draw.depth for draw in first_phases(family)}):
        draws = [draw for draw in first_phases(family) if draw.depth == depth]
        member = observed.numbers(" + ".join(draw.name for draw in draws))
        for outer in (draw.outer for draw in draws[:1] if draw.outer):
            owners, inside = case.owners(case.innermost, outer.depth), observed.numbers(outer.name)
            chosen = {owners[row]: row for row in reversed(range(len(keep))) if keep[row]}
            member = [m if inside[r] else chosen.get(owners[r]) == r for r, m in enumerate(member)]
        keep = [float(bool(kept and own)) for kept, own in zip(keep, member, strict=True)]
    return keep


def population(observed: Observed, used: Collection[str]) -> list[Row]:
    """Every unit, without the copies that a draw with replacement takes."""
    family, case = observed.unfold.family, observed.case
    columns: dict[str, Sequence[Any]] = {
        level: [unit + 1 for unit in case.owners(case.innermost, depth)]
        for depth, level in enumerate(family.levels, 1)
    }
    for name, symbol in family.variables.items():
        if name in used and symbol.kind == "value" and name[0] != "_":
            scalar = symbol.shape == SCALAR
            columns |= (
                {name: observed.numbers(name)} if scalar else spread(f"{name}_", observed(name))
            )
    return as_rows(
        columns, [case.origin(case.innermost, row) == row for row in range(len(case.area_of_row))]
    )
