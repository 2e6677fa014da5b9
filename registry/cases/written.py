"""The data that a claim gives as its example."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

from estimata.registry.cases.case import NO_AREA, Case, Cell, allows, nested
from estimata.registry.cases.drawing import whole_number
from estimata.registry.errors import FormulaError
from estimata.registry.language.tree import ONE, SCALAR, Variable
from estimata.registry.records.catalogue import Family


def written_case(family: Family, columns: Mapping[str, Any]) -> Case:
    """Whatever the example leaves out is 1, or the low end."""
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
    for name in columns.keys() - family.variables.keys():
        raise ValueError(f"{name} is not an observed symbol")
    given = {family.variables[name]: _cells(value) for name, value in columns.items()}
    dimensions = dict.fromkeys(family.design.dimensions, 1)
    for symbol, cells in given.items():
        if symbol.shape != SCALAR and symbol.shape.cols == (ONE,) and cells:
            dimensions[symbol.shape.rows[0]] = len(cells[0])
    values: dict[Variable, tuple[Cell, ...]] = {}
    case = Case(dimensions, nested([[len(sizes)], sizes]), (0,) * sum(sizes), 1, values)
    for symbol in family.variables.values():
        count = case.cells_of(symbol)
        width = case.extent(symbol.shape.rows) * case.extent(symbol.shape.cols)
        width = count if symbol.kind == "pairs" else width
        default = Fraction(1) if allows(symbol, Fraction(1)) else whole_number(symbol, min, 1)
        cells = given.get(symbol, [(default,) * width])
        cells = cells * count if len(cells) == 1 else cells
        if len(cells) != count or any(len(cell) != width for cell in cells):
            raise ValueError(f"{symbol.name} needs {count} value(s) of {width} number(s)")
        if not all(allows(symbol, number) for cell in cells for number in cell):
            raise ValueError(f"{symbol.name} is outside its range")
        if symbol.inside and any(
            map(tuple.__gt__, cells, values[family.variables[symbol.inside[0]]])
        ):
            raise ValueError(f"{symbol.name} is not inside {symbol.inside[0]}")
        if symbol.kind == "area":
            case = replace(case, area_of_row=tuple(0 if cell[0] else NO_AREA for cell in cells))
        else:
            values[symbol] = tuple(cells)
    return case
