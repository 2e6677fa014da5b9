"""Small data sets in exact numbers, drawn from what a family declares about its symbols."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from estimata.registry.errors import FormulaError
from estimata.registry.language.tree import GROUP, ONE, ROW, SCALAR, Variable
from estimata.registry.records import models
from estimata.registry.records.catalogue import Family
from estimata.registry.unfolding.statement import Setting

Draw = Callable[[int, int], int]  # a whole number between two bounds, both included
Cell = tuple[Fraction, ...]  # one value: its elements, row by row
NO_AREA = -1


@dataclass(frozen=True, eq=False)
class Case:
    """`values` has, for each variable, one cell per row, group or area, or just one."""

    dimensions: Mapping[str, int]
    group_of_row: tuple[int, ...]
    area_of_row: tuple[int, ...]
    areas: int
    values: Mapping[Variable, tuple[Cell, ...]]

    @property
    def groups(self) -> int:
        return max(self.group_of_row) + 1

    def extent(self, blocks: Sequence[str]) -> int:
        return sum(1 if name == ONE else self.dimensions[name] for name in blocks)

    def with_rows(self, rows: Sequence[int]) -> "Case":
        """These rows in this order. Groups are renumbered by first appearance."""
        groups = list(dict.fromkeys(self.group_of_row[row] for row in rows))
        values = {}
        for symbol, cells in self.values.items():
            chosen = {ROW: rows, GROUP: groups}.get(symbol.depth, range(len(cells)))
            values[symbol] = tuple(cells[index] for index in chosen)
            if symbol.kind == "pairs":
                values[symbol] = tuple(tuple(cell[row] for row in rows) for cell in values[symbol])
        return replace(
            self,
            group_of_row=tuple(groups.index(self.group_of_row[row]) for row in rows),
            area_of_row=tuple(self.area_of_row[row] for row in rows),
            values=values,
        )


def draw_case(
    setting: Setting, draw: Draw, *, spread: int = 9, areas: int = 1, most_rows: int = 200
) -> Case:
    """Whole numbers up to `spread` where the symbol's range allows them."""
    design = setting.family.design
    dimensions = {name: draw(*bounds) for name, bounds in design.dimensions.items()}
    spanned = [vector for span in setting.spans for vector, _ in span]
    for vector in spanned:
        name = vector.shape.rows[0]
        dimensions[name] = max(dimensions[name], spanned.count(vector))
    groups = _draw_groups(setting, draw, most_rows)
    labels = []
    for size in groups:
        home = draw(NO_AREA, areas - 1)
        whole = "whole-groups" in setting.layouts or (len(groups) > 3 and draw(0, 1) == 0)
        labels += [home if whole else draw(NO_AREA, areas - 1) for _ in range(size)]
    group_of_row = tuple(group for group, size in enumerate(groups) for _ in range(size))
    values: dict[Variable, tuple[Cell, ...]] = {}
    case = Case(dimensions, group_of_row, tuple(labels), areas, values)
    for symbol in setting.family.variables.values():
        count = _count(symbol, case)
        if symbol.kind == "sample":
            values[symbol] = _draw_sample(symbol, setting.family, values, count, draw)
        elif symbol.kind == "pairs":
            lower = [[Fraction(draw(-2, 2)) for _ in range(row + 1)] for row in range(count)]
            values[symbol] = tuple(
                tuple(lower[max(i, j)][min(i, j)] for j in range(count)) for i in range(count)
            )
        elif symbol.kind == "value":
            width = case.extent(symbol.shape.rows) * case.extent(symbol.shape.cols)
            values[symbol] = tuple(
                tuple(_draw_number(symbol, draw, spread) for _ in range(width))
                for _ in range(count)
            )
    return with_spans(case, setting)


def _count(symbol: Variable, case: Case) -> int:
    counts = {ROW: len(case.group_of_row), GROUP: case.groups}
    return counts.get(symbol.depth, case.areas if symbol.per_area else 1)


def _draw_groups(setting: Setting, draw: Draw, most_rows: int) -> list[int]:
    design = setting.family.design
    count = 1 if "one-group" in setting.layouts else draw(*design.groups.test_sizes)
    if "one-row-per-group" in setting.layouts:
        return [1] * min(count, most_rows)
    count = min(count, max(most_rows // 4, 1))
    low, high = (min(size, most_rows // count) for size in design.rows.test_sizes)
    if "equal-groups" in setting.layouts:
        return [draw(low, high)] * count
    return [draw(low, high) for _ in range(count)]


def _draw_sample(
    symbol: Variable,
    family: Family,
    values: Mapping[Variable, tuple[Cell, ...]],
    count: int,
    draw: Draw,
) -> tuple[Cell, ...]:
    record = family.names[symbol.name]
    percent = round(100 * record.share) if isinstance(record, models.Sample) else 100
    outer = values[family.variables[symbol.inside[0]]] if symbol.inside else [(1,)] * count
    return tuple((Fraction(bool(member) and draw(1, 100) <= percent),) for (member,) in outer)


def _draw_number(symbol: Variable, draw: Draw, spread: int) -> Fraction:
    low, high = symbol.low, symbol.high
    if low is not None and high is not None:
        return low + (high - low) * Fraction(draw(symbol.low_open, 4 - symbol.high_open), 4)
    if low is not None:
        return low + draw(symbol.low_open, spread)
    if high is not None:
        return high - draw(symbol.high_open, spread)
    return Fraction(draw(-spread, spread))


def with_spans(case: Case, setting: Setting) -> Case:
    """Make each span condition hold, by giving it one leading element of its vectors."""
    values = dict(case.values)
    for number, span in enumerate(setting.spans):
        for vector, node in span:
            slot = sum(vector is other for before in setting.spans[:number] for other, _ in before)
            cells = []
            for index, cell in enumerate(values[vector]):
                if node.op == "constant":
                    value = node.data
                elif node.data.kind == "area":
                    value = Fraction(case.area_of_row[index] == 0)
                elif node.depth == vector.depth and node.per_area == vector.per_area:
                    value = values[node.data][index][0]
                else:
                    value = values[node.data][case.group_of_row[index] if node.depth else 0][0]
                cells.append((*cell[:slot], value, *cell[slot + 1 :]))
            values[vector] = tuple(cells)
    return replace(case, values=values)


def fits(case: Case, setting: Setting) -> bool:
    """Whether the case has the layouts and spans that the setting asks for."""
    sizes = {case.group_of_row.count(group) for group in range(case.groups)}
    pairs = set(zip(case.group_of_row, case.area_of_row, strict=True))
    has = {
        "one-row-per-group": sizes == {1},
        "equal-groups": len(sizes) == 1,
        "whole-groups": len(pairs) == case.groups,
        "one-group": case.groups == 1,
    }
    return (
        all(has[layout] for layout in setting.layouts)
        and with_spans(case, setting).values == case.values
    )


def allows(symbol: Variable, value: Fraction | float) -> bool:
    if symbol.kind in ("sample", "area"):
        return value in (0, 1)
    above = (
        symbol.low is None or value > symbol.low or (value == symbol.low and not symbol.low_open)
    )
    high = symbol.high
    return above and (high is None or value < high or (value == high and not symbol.high_open))


def written_case(family: Family, columns: Mapping[str, Any]) -> Case:
    """The data that a claim gives as its example. Whatever it leaves out is 1, or the low end."""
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
    group_of_row = tuple(group for group, size in enumerate(sizes) for _ in range(size))
    values: dict[Variable, tuple[Cell, ...]] = {}
    case = Case(dimensions, group_of_row, (0,) * sum(sizes), 1, values)
    for symbol in family.variables.values():
        count = _count(symbol, case)
        width = case.extent(symbol.shape.rows) * case.extent(symbol.shape.cols)
        width = count if symbol.kind == "pairs" else width
        default = Fraction(1) if allows(symbol, Fraction(1)) else _draw_number(symbol, min, 1)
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
