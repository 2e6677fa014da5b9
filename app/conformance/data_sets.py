"""A case as a program gets it: a table and options, in some order of rows and with some labels."""

import random
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from estimata.families.adapters import has_adapter
from estimata.families.case_files import AREA, export
from estimata.registry.estimators.observables import first_phases, observing
from estimata.registry.language.shapes import SCALAR
from estimata.registry.records.catalogue import Estimator, Family
from estimata.samples.case_tables import sample
from estimata.samples.case_values import Observed, Row

Columns = dict[str, list[Any]]


class Encoding(NamedTuple):
    """How the same data are written down. `shuffle` is a seed, or 0 for rows in order."""

    shuffle: int = 0
    restarts: bool = False


class DataSet(NamedTuple):
    """`tables` has `data`, and those that options name. `units` has each row's, at each level."""

    tables: dict[str, Columns]
    options: dict[str, Any]
    units: Sequence[Sequence[int]] = ()

    @property
    def size(self) -> int:
        return len(next(iter(self.tables["data"].values())))

    def rows(self, table: str = "data") -> list[Row]:
        columns = self.tables[table]
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _columns(rows: Sequence[Row]) -> Columns:
    return {name: [row[name] for row in rows] for name in rows[0]} if rows else {}


def _labels(units: Sequence[int], parents: Sequence[int], *, in_order: bool = False) -> list[int]:
    """From 1 in each parent: as the units first appear, or else as the population has them."""
    pairs = list(zip(parents, units, strict=True))
    found: dict[int, dict[int, int]] = {}
    for parent, unit in pairs if in_order else sorted(pairs):
        own = found.setdefault(parent, {})
        own.setdefault(unit, len(own) + 1)
    return [found[parent][unit] for parent, unit in pairs]


def _shows_all(observed: Observed, units: Sequence[Sequence[int]]) -> bool:
    """A program cannot count a stratum or a drawn cluster of which it sees no row."""
    family, case, shown = observed.unfold.family, observed.case, {0}
    for depth, own in enumerate(units, 1):
        draws = " + ".join(d.name for d in first_phases(family) if d.depth == depth)
        members = observed.numbers(draws or "1", depth)
        pairs = enumerate(zip(case.parents[depth - 1], members, strict=True))
        if {unit for unit, (parent, member) in pairs if member and parent in shown} - (
            shown := {*own}
        ):
            return False
    return True


def known_quantities(family: Family, entry: Estimator) -> tuple[tuple[str, str], ...]:
    """The formula of each column that the design names. The entry's own hide the others'."""
    sources = {s.name: text for s, text in observing(family).sources.items()}
    own = {
        name: f"{entry.id}.{name}"
        for name in sources
        if "." in sources[name] and name in entry.lets
    }
    sizes = {d.out_of: d.out_of for d in family.draws.values() if d.out_of.isidentifier()}
    return tuple(
        (sizes | {name: text for name, text in own.items() if text != sources[name]}).items()
    )


def data_set(
    observed: Observed,
    used: Collection[str],
    known: Sequence[tuple[str, str]],
    encoding: Encoding,
    per_unit: int,
) -> DataSet | None:
    """`per_unit` is the level for whose units a value is asked, which are numbered as they come."""
    family = observed.unfold.family
    own_flags = has_adapter(family)
    found, options = export(observed, used) if own_flags else sample(observed, family.variables)
    if not (rows := found["data"]):
        return None
    plain = _columns(rows)
    if encoding.shuffle:
        rows = random.Random(encoding.shuffle).sample(rows, len(rows))
    tables = {name: _columns(own) for name, own in (found | {"data": rows}).items()}
    data = tables["data"]
    units = [[label - 1 for label in data[level]] for level in family.levels if level in data]
    if own_flags:
        for depth, level in enumerate(
            family.levels[1 : len(units)] if encoding.restarts else (), 1
        ):
            data[level] = _labels(units[depth], units[depth - 1])
        # An area that no table names is one that no program can speak of.
        is_named = any(AREA in cells for table in tables.values() for cells in table.values())
        return DataSet(tables, options) if is_named or not {"area", "domain"} & {*options} else None
    if not _shows_all(observed, units):
        return None
    for name, text in known:
        if observed.unfold.formula(text).shape == SCALAR:
            values = observed.numbers(text)
            data[name] = [_plain(values[row]) for row in units[-1]]
    ordered, symbols = {per_unit}, (*family.variables.values(), *observing(family).sources)
    vectors = {symbol.name for symbol in symbols if symbol.shape != SCALAR}
    for name, value in options.get("set", {}).items():
        if (symbol := family.variables.get(name)) and symbol.kind == "pairs":
            ordered.add(symbol.depth)
            place = {
                u - 1: k
                for k, u in enumerate(dict.fromkeys(plain[family.levels[symbol.depth - 1]]))
            }
            own = [place[unit] for unit in units[symbol.depth - 1]]
            others = enumerate(dict.fromkeys(own), 1)
            data |= {f"{name}_{label}": [value[k][m] for k in own] for label, m in others}
        elif name in vectors:
            elements = enumerate(value if isinstance(value, list) else [value], 1)
            data |= {f"{name}_{k}": [x] * len(rows) for k, x in elements}
        else:
            data.setdefault(name, [value] * len(rows))
    for depth, level in enumerate(family.levels, 1):
        restarts = encoding.restarts and depth > 1 and depth not in ordered
        parents = units[depth - 2] if restarts else [0] * len(rows)
        data[level] = _labels(units[depth - 1], parents, in_order=depth in ordered)
    for name in (s.name for s in family.variables.values() if s.is_indicator and s.name in data):
        data[name] = [*map(_plain, data[name])]
    return DataSet(tables, {}, units)


def _plain(number: float) -> float:
    return int(number) if float(number).is_integer() else number
