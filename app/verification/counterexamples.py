"""A small exact case as users see it: as tables to read, and as input for `estimate`."""

import shlex
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from decimal import MAX_EMAX, MIN_EMIN, Context
from fractions import Fraction
from pathlib import Path
from typing import Any

from estimata.output.files import protect, write_files
from estimata.output.formats import as_csv, as_flags, as_table
from estimata.registry.cases.case import Case
from estimata.registry.errors import InputError
from estimata.registry.language.tree import WHOLE, Variable
from estimata.registry.records.documents import PathLike
from estimata.registry.unfolding.unfolder import Unfolder
from estimata.samples.case_values import Observed, Row


def _digits(number: Fraction) -> str:
    """Decimal has the range that a float lacks."""
    rounded = Context(prec=15, Emax=MAX_EMAX, Emin=MIN_EMIN).divide(*number.as_integer_ratio())
    return f"{float(rounded):.15g}" if abs(rounded.adjusted()) < 300 else f"{rounded:.14e}"


def exact_text(numbers: Sequence[Fraction], *, rounded: bool = False) -> str:
    if not numbers:
        return "undefined"
    texts = [
        _digits(n) if rounded or max(n.as_integer_ratio(), key=abs).bit_length() > 200 else str(n)
        for n in numbers
    ]
    return texts[0] if len(texts) == 1 else f"({', '.join(texts)})"


@dataclass(frozen=True)
class Counterexample:
    """Data on which a statement fails, with the values of its two sides."""

    left: str
    right: str
    where: str  # the row or group, for a statement about each of them
    rows: list[Row]
    known: dict[str, str]  # what does not vary by row, such as exact means
    _observed: Observed = field(repr=False)
    _used: Collection[str] = field(repr=False)
    _entries: Sequence[str] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("left", "right", "where", "rows", "known")}

    def __str__(self) -> str:
        known = "".join(f"{name} = {value}\n" for name, value in self.known.items())
        sides = f"left  = {self.left}\nright = {self.right}" if self.left else ""
        place = f"{self.where}:" if self.where else ""
        return f"{as_table(self.rows)}{known}{place}\n{sides}".rstrip()

    def save(self, folder: PathLike) -> str:
        """Write the data as CSV files. Returns the `estimate` command that reads them."""
        from estimata.families.case_files import export
        from estimata.samples.case_tables import population

        family = self._observed.unfold.family
        tables, options = export(self._observed, self._used)
        if not tables["data"]:
            raise InputError("this counterexample has no sampled row, so there is nothing to save.")
        paths = {name: Path(folder) / f"{name}.csv" for name in tables}
        files = {paths[name]: rows for name, rows in tables.items()}
        if family.is_declared and family.draws:
            files[Path(folder) / "population.csv"] = population(self._observed, self._used)
        places = (family.place, *family.names.places.values(), *family.entries.places.values())
        protect(files, [at.document.path for at in places if at.is_users])
        write_files({path: as_csv(rows).encode() for path, rows in files.items()})
        words = ["estimata", "estimate", family.name, str(paths.pop("data"))]
        for path in dict.fromkeys(str(at.document.path) for at in places if at.is_users):
            words += ["--spec", path]
        flags = as_flags([*options.items(), *paths.items(), ("entry", [*self._entries])])
        return shlex.join([*words, *flags])


def counterexample(
    case: Case,
    unfold: Unfolder,
    used: Iterable[Variable],
    sides: tuple[str, str] = ("", ""),
    where: str = "",
    entries: Sequence[str] = (),
) -> Counterexample:
    family, names = unfold.family, {symbol.name for symbol in used}
    observed = [Observed(case, unfold, area) for area in range(case.areas)]
    rows: list[Row] = [{} for _ in case.area_of_row]
    for depth, level in enumerate(family.levels[: None if family.is_declared else -1], 1):
        for row, unit in zip(rows, case.owners(case.innermost, depth), strict=True):
            row[level] = case.origin(depth, unit) + 1
    saved = {*names, *(name for name in family.design.model if family.is_declared)}
    known = {}
    for name, symbol in family.variables.items():
        if name in names and symbol.kind == "pairs" and family.is_declared:
            known[name] = ", ".join(map(exact_text, case.values[symbol]))
        if name not in names or symbol.kind in ("pairs", "original") or name not in family.names:
            continue
        for area, values in enumerate(observed if symbol.per_area else observed[:1]):
            label = f"{name}[{area + 1}]" if symbol.per_area and case.areas > 1 else name
            if symbol.depth == WHOLE:
                known[label] = exact_text(values(name, WHOLE)[0])
            else:
                for row, value in zip(rows, values(name), strict=True):
                    row[label] = exact_text(value)
    # A copy of a unit is shown only where a draw took it.
    for draw in family.copied.values():
        pairs = zip(
            observed[0].numbers(draw.name), case.owners(case.innermost, draw.depth), strict=True
        )
        for row, (member, unit) in zip(rows, pairs, strict=True):
            if not member and case.origin(draw.depth, unit) != unit:
                row.clear()
    return Counterexample(*sides, where, [*filter(None, rows)], known, observed[0], saved, entries)
