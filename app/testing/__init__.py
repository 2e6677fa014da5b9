"""For your own test suite: the property grid, and data sets to hold a function to an entry."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd
from hypothesis import strategies

from estimata.arguments import checked
from estimata.conformance.api import conform
from estimata.families.case_files import AREA, export
from estimata.numeric import properties
from estimata.registry.cases.case import Case
from estimata.registry.cases.reduction import shrink
from estimata.registry.errors import InputError
from estimata.registry.loading.loader import Spec, load
from estimata.registry.records.catalogue import Names, Registry, names_given
from estimata.registry.records.documents import PathLike
from estimata.registry.unfolding.dependencies import dependencies
from estimata.registry.unfolding.statement import state
from estimata.samples.case_values import Observed
from estimata.verification.properties import Check, checks_of, exact_values

__all__ = ["AREA", "Check", "Example", "assert_conforms", "assert_matches", "examples", "grid"]


@dataclass(frozen=True)
class Example:
    """`estimate(family, data, **options)` reads it. `expected` is exact, for the area `AREA`.

    Of an entry with a value for each unit, it is that of the first row's unit.
    """

    data: pd.DataFrame
    options: dict[str, Any]
    expected: float

    def __repr__(self) -> str:
        tables = {"data": self.data} | {
            k: v for k, v in self.options.items() if isinstance(v, pd.DataFrame)
        }
        plain = {name: value for name, value in self.options.items() if name not in tables}
        shown = (f"{name}:\n{table.to_string(index=False)}" for name, table in tables.items())
        return "\n".join([*shown, f"options: {plain}", f"expected: {self.expected}"])


@checked
def grid(entry: str | None = None, *, spec: Spec = None) -> list[Check]:
    """Every entry, or one, against every property that applies to it."""
    registry = load(spec)
    if entry is None:
        return [check for family in registry.families.values() for check in checks_of(family)]
    marks = (f"[{entry}]", f"[{entry},", f"{entry}.")
    return [
        c
        for c in checks_of(registry.family_of(entry))
        if any(m in c.id + c.statement for m in marks)
    ]


class _Source:
    def __init__(self, entry: str, part: str, assume: Names, registry: Registry) -> None:
        family, name = registry.family_of(entry), f"{entry}.{part}"
        self.statement = state(family, f"{name} == {name}", names_given(assume))
        self._used = dependencies(family, name)

    def example(self, case: Case) -> Example | None:
        expected = float(exact_values([self.statement.left], self.statement.premises, case)[0, 0])
        if math.isnan(expected):
            return None
        tables, options = export(Observed(case, self.statement.unfolder), self._used)
        if not tables["data"]:
            return None
        if (depth := self.statement.left.depth) and self.statement.setting.family.is_declared:
            first = tables["data"][0][self.statement.setting.family.levels[depth - 1]] - 1
            row = case.owners(case.innermost, depth).index(first)
            expected = float(exact_values([self.statement.left], (), case)[row, 0])
        frames = {name: pd.DataFrame(rows) for name, rows in tables.items()}
        return Example(frames.pop("data"), options | frames, expected)


@checked
def examples(
    entry: str, part: str = "estimate", *, assume: Names = None, spec: Spec = None
) -> strategies.SearchStrategy[Example]:
    """A hypothesis strategy of small data sets on which the part is defined."""
    source = _Source(entry, part, assume, load(spec))
    found: strategies.SearchStrategy[Any] = properties.cases(source.statement.setting, 1).map(
        source.example
    )
    return found.filter(lambda example: example is not None)


@checked
def assert_matches(
    function: Callable[..., float],
    entry: str,
    part: str = "estimate",
    *,
    assume: Names = None,
    count: int = 30,
    rtol: float = 1e-7,
    spec: Spec = None,
) -> None:
    """Hold `function(data, **options)` to the entry's exact value. A failure is shrunk."""
    source = _Source(entry, part, assume, load(spec))

    def fails(case: Case) -> bool:
        example = source.example(case)
        if example is None:
            return False
        found = function(example.data, **example.options)
        return not math.isclose(found, example.expected, rel_tol=rtol, abs_tol=rtol)

    setting = source.statement.setting
    valid = [case for case in properties.drawn(setting, 6 * count, 1) if source.example(case)][
        :count
    ]
    if not valid:
        raise InputError(f"{entry}.{part} was undefined on every data set tried. Assume less.")
    if failing := next(filter(fails, valid), None):
        smallest = source.example(shrink(failing, setting, source.statement.variables, fails))
        found = smallest and function(smallest.data, **smallest.options)
        raise AssertionError(
            f"the function differs from {entry}.{part}\n{smallest}\nfound: {found}"
        )


@checked
def assert_conforms(
    program: PathLike | Callable[..., Any] | None = None, entry: Names = None, **options: Any
) -> None:
    """As `estimata.conform`, for a test: it fails unless every part that is returned conforms."""
    __tracebackhide__ = True
    if faults := [item for item in conform(program, entry, **options) if item.answer != "conforms"]:
        raise AssertionError("\n\n".join(map(str, faults)))
