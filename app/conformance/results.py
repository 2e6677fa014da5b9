"""The answer on one part of one entry, and the data set that shows a fault."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from estimata.conformance.data_sets import DataSet
from estimata.output.formats import as_table

if TYPE_CHECKING:
    import pandas as pd

_SHOWN_ROWS = 40


@dataclass(frozen=True)
class Discrepancy:
    """`estimate(data, **options)` gave `found` under that `name`, or None if it failed.

    Of a part with a value for each unit, these are the values of the `place`-th, counted from 1.
    """

    expected: float
    found: float | None
    name: str
    place: int
    data_set: DataSet = field(repr=False)

    @property
    def data(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.data_set.tables["data"])

    @property
    def options(self) -> dict[str, Any]:
        import pandas as pd

        tables = self.data_set.tables
        return self.data_set.options | {
            k: pd.DataFrame(v) for k, v in tables.items() if k != "data"
        }

    def to_dict(self) -> dict[str, Any]:
        tables = {name: self.data_set.rows(name) for name in self.data_set.tables}
        values = {"expected": self.expected, "found": self.found, "place": self.place}
        return values | {"rows": tables.pop("data"), "options": self.data_set.options | tables}

    def __str__(self) -> str:
        own, lines = self.data_set, []
        for name in own.tables:
            rows = own.rows(name)
            lines += [f"{name}:"] * (name != "data") + [as_table(rows[:_SHOWN_ROWS]).rstrip()]
            more = len(rows) - _SHOWN_ROWS
            lines += [f"... and {more} more rows; --save writes them all"] * (more > 0)
        lines += [f"options: {own.options}"] * bool(own.options)
        label = "the square of its se" if self.name == "se" else "program"
        unit = f" (value {self.place})" * (self.place > 1)
        lines += [] if self.found is None else [f"{label}{unit}: {self.found:.12g}"]
        return "\n".join([*lines, f"exact{unit}: {self.expected:.12g}"])


@dataclass(frozen=True)
class Conformance:
    """`cases` is the number of data sets on which the part was compared."""

    entry: str
    part: str
    answer: Literal["conforms", "differs", "failed"]
    explanation: str
    cases: int = 0
    counterexample: Discrepancy | None = None
    computes: str = ""

    def to_dict(self) -> dict[str, Any]:
        names = ("entry", "part", "answer", "computes", "explanation", "cases")
        shown = self.counterexample.to_dict() if self.counterexample else None
        return {name: getattr(self, name) for name in names} | {"counterexample": shown}

    def __str__(self) -> str:
        lines = [f"{self.answer}: the {self.part} of {self.entry}", self.explanation]
        lines += [f"computes: {self.computes}"] * bool(self.computes)
        lines += ["", *str(self.counterexample).splitlines()] * bool(self.counterexample)
        return "\n".join(f"  {line}".rstrip() if at else line for at, line in enumerate(lines))
