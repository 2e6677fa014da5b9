"""The data that a claim gives as its example."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

from estimata.registry.cases.case import NO_AREA, Case, Cell, allows, nested, whole_number
from estimata.registry.errors import FormulaError
from estimata.registry.language.shapes import ONE, SCALAR
from estimata.registry.language.tree import Variable
from estimata.registry.records.catalogue import Family


def written_case(family: Family, columns: Mapping[str, Any]) -> Case:
    """Whatever the example leaves out is 1, or the low end. A sample fills the one outside it."""
    try:
        return _written_case(family, dict(columns))
    except (ValueError, TypeError, ZeroDivisionError) as error:
        raise FormulaError(
            f"cannot read the example: {error}. Give `rows`, the number of rows in each group, "
            'and whole numbers or fractions such as "1/2" for symbols.'
        ) from None


def _cells(value: Any) -> list[Cell]:
    items = value if isinstance(value, list) else [value]
    texts = [[str(x) for x in (item if isinstance(item, list) else [item])] for item in items]
    if any(not text.lstrip("-").replace("/", "").isdigit() for cell in texts for text in cell):
        raise ValueError(f"{value!r} is not made of exact numbers")
    return [tuple(map(Fraction, cell)) for cell in texts]


def _written_case(family: Family, columns: dict[str, Any]) -> Case:
    sizes = [int(size) for (size,) in _cells(columns.pop("rows", []))]
    if not sizes or min(sizes) < 1 or sum(sizes) > 1000:
        raise ValueError("`rows` must list 1 to 1000 rows")
    if (
        len(family.levels) > 2
        or family.copied
        or family.design.error
        or any(d.kind.is_listed and d.parameter for d in family.draws.values())
    ):
        raise ValueError("only a design of one or two levels, drawn by srs or poisson, takes one")
    for name in columns.keys() - family.variables.keys():
        raise ValueError(f"{name} is not an observed symbol")
    given = {family.variables[name]: _cells(value) for name, value in columns.items()}
    dimensions = dict.fromkeys(family.dimensions, 1)
    for symbol, cells in given.items():
        if symbol.shape != SCALAR and symbol.shape.cols == (ONE,) and cells:
            dimensions[symbol.shape.rows[0]] = len(cells[0])
    values: dict[Variable, tuple[Cell, ...]] = {}
    case = Case(
        dimensions,
        nested([[len(sizes)], sizes] if family.levels[1:] else [[sum(sizes)]]),
        (0,) * sum(sizes),
        1,
        values,
    )
    for symbol in family.variables.values():
        count = case.cells_of(symbol)
        width = case.extent(symbol.shape.rows) * case.extent(symbol.shape.cols)
        width = count if symbol.kind == "pairs" else width
        default = Fraction(1) if allows(symbol, Fraction(1)) else whole_number(symbol, min, 1)
        cells = given.get(symbol, [(default,) * width])
        for outer in (family.variables[name] for name in symbol.inside[:1] if symbol not in given):
            cells = [values[outer][at] for at in case.owners(symbol.depth, outer.depth)]
        cells = cells * count if len(cells) == 1 else cells
        if len(cells) != count or any(len(cell) != width for cell in cells):
            raise ValueError(f"{symbol.name} needs {count} value(s) of {width} number(s)")
        if not all(allows(symbol, number) for cell in cells for number in cell):
            raise ValueError(f"{symbol.name} is outside its range")
        for outer in (family.variables[name] for name in symbol.inside[:1]):
            owners = case.owners(symbol.depth, outer.depth)
            if any(cell > values[outer][at] for cell, at in zip(cells, owners, strict=True)):
                raise ValueError(f"{symbol.name} is not inside {outer.name}")
        if symbol.kind == "area":
            case = replace(case, area_of_row=tuple(0 if cell[0] else NO_AREA for cell in cells))
        else:
            values[symbol] = tuple(cells)
    for draw in (draw for draw in family.draws.values() if draw.planned):
        counts = [0] * case.count(draw.per)
        for (member,), owner in zip(
            values[draw.symbol], case.owners(draw.depth, draw.per), strict=True
        ):
            counts[owner] += int(member)
        planned = family.variables[draw.planned]
        values[planned] = tuple(
            (Fraction(n) or cell[0],) for n, cell in zip(counts, values[planned], strict=True)
        )
        if not all(counts) and (draw.outer is None or draw.is_phase):
            raise ValueError(f"{draw.name} needs a member wherever it is drawn")
    return case
