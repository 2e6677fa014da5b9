"""The lines that take a formula's symbols from the data."""

import tomllib
from collections.abc import Sequence
from functools import cache, reduce
from pathlib import Path
from typing import Any

from estimata import families
from estimata.exporting.languages import Language
from estimata.exporting.lines import Coder, Line, keyword, name
from estimata.registry.errors import InputError
from estimata.registry.estimators.observables import COMPLEMENT, is_marked, needed_on
from estimata.registry.language.shapes import ONE, SCALAR
from estimata.registry.language.syntax import Syntax, call
from estimata.registry.language.tree import Node, Variable, variable
from estimata.registry.records.catalogue import Family

_DATA, _ONE = name("data"), Syntax("number", "1")


class Columns:
    """Of a declared design: each symbol is a column of its name, and sizes are counted."""

    arguments, variants, by = "", (), ""

    def __init__(self, family: Family, language: Language) -> None:
        self._family, self._language = family, language
        self.needs: dict[Variable, set[frozenset[str]]] = {}
        self.columns: list[str] = []

    def expect(self, roots: Sequence[Node]) -> None:
        for symbol, samples in (
            pair for root in roots for pair in needed_on(root, by_factors=True)
        ):
            self.needs.setdefault(symbol, set()).add(samples)

    @property
    def names(self) -> list[str]:
        return []

    def lines(self, coder: Coder) -> list[Line]:
        """They come before all others, and are dropped where nothing uses them."""
        found = []
        for depth, level in enumerate(self._family.levels, 1):
            outer = [coder.groups(depth - 1)] * (depth > 1)
            code = call("units_of", _DATA, self._language.text(level), *outer)
            code = call("rows_of", _DATA) if depth == len(self._family.levels) else code
            found.append(Line(coder.groups(depth).text, self._language.formula(code)))
        return found

    def _column(self, coder: Coder, symbol: Variable, where: Syntax) -> Syntax:
        self.columns.append(symbol.name)
        text, rows = self._language.text(symbol.name), len(self._family.levels)
        if symbol.kind == "pairs":
            return call(
                "pair_columns",
                _DATA,
                text,
                self._language.text(self._family.levels[symbol.depth - 1]),
            )
        if other := getattr(self._family.names.get(symbol.name), "filled", ""):
            return call("marks_or_filled", _DATA, text, self._language.text(other))
        if symbol.shape.cols != (ONE,):
            raise InputError(f"{symbol.name} is a matrix, for which the data have no columns")
        options = [keyword("needed", where)] * (where != _ONE)
        if symbol.shape != SCALAR:
            own = call("vector_columns", _DATA, text, *options)
            return own if symbol.depth else call("in_first_row", own)
        if not symbol.depth:
            return call("constant_column", _DATA, text)
        return call(
            "column",
            _DATA,
            text,
            *[keyword("within", coder.groups(symbol.depth))] * (symbol.depth < rows),
            *options,
        )

    def _mark(self, coder: Coder, text: str) -> Syntax:
        own = coder.term(variable(self._family.variables[text.removeprefix(COMPLEMENT)]))
        return Syntax("-", args=(_ONE, own)) if text.startswith(COMPLEMENT) else own

    def _needed(self, coder: Coder, symbol: Variable) -> Syntax:
        """The rows in which a value must be there."""
        uses = []
        if symbol.is_indicator:  # it may say where another is needed, and that one where it is
            held = {s for own in self.needs.get(symbol, ()) for s in own if s in self._family.draws}
            self.needs[symbol] = {own & held for own in self.needs.get(symbol, ())}
        for samples in sorted(self.needs.get(symbol, ()), key=sorted):
            marks = [self._mark(coder, own) for own in sorted(samples)]
            if not (marks := [own for own in dict.fromkeys(marks) if own != _ONE]):
                return _ONE
            uses.append(reduce(lambda a, b: Syntax("*", args=(a, b)), marks))
        return reduce(lambda a, b: Syntax("+", args=(a, b)), dict.fromkeys(uses)) if uses else _ONE

    def symbol(self, coder: Coder, symbol: Variable) -> Syntax:
        family, meaning = self._family, getattr(self._family.names.get(symbol.name), "meaning", "")
        if symbol.kind == "original":
            return _ONE
        if draw := family.draws.get(symbol.name):
            outer = coder.term(variable(draw.outer.symbol)) if draw.outer else _ONE
            if not is_marked(draw, family):
                return outer
            self.columns.append(draw.name)
            marks = call(
                "marks_of", _DATA, self._language.text(draw.name), *[outer] * (outer != _ONE)
            )
            return coder.define(f"in_{draw.name}", marks, f"1 for the members of {draw.name}")
        for draw in (draw for draw in family.draws.values() if draw.size == symbol.name):
            members = coder.members(variable(draw.symbol), draw.depth)
            per = [keyword("per", coder.groups(draw.per))] * bool(draw.per)
            return coder.define(symbol.name, call("size_of", members, *per), meaning)
        return coder.define(
            symbol.name, self._column(coder, symbol, self._needed(coder, symbol)), meaning
        )


@cache
def _readers() -> dict[str, Any]:
    return tomllib.loads(
        Path(families.__file__).with_name("exported_readers.toml").read_text("utf-8")
    )


class Flags:
    """Of a family with options of its own: its reader says how each symbol follows from them."""

    columns: Sequence[str] = ()

    def __init__(self, family: Family, language: Language) -> None:
        reader = _readers()[family.name]
        self._family, self._lines = family, dict(reader[language.name])
        self.arguments: str = self._lines.pop("arguments")
        self.variants, self.by = tuple(reader.get("variants", ())), reader.get("by", "")

    def expect(self, roots: Sequence[Node]) -> None:
        pass

    @property
    def names(self) -> list[str]:
        return [*self._lines, *(own.split("=")[0].strip() for own in self.arguments.split(","))]

    def lines(self, coder: Coder) -> list[Line]:
        meanings = {key: getattr(self._family.names.get(key), "meaning", "") for key in self._lines}
        return [
            Line(key, " ".join(code.split()), meanings[key]) for key, code in self._lines.items()
        ]

    def symbol(self, coder: Coder, symbol: Variable) -> Syntax:
        own = f"in_{symbol.name}" if symbol.kind == "sample" else symbol.name
        if own not in self._lines:
            raise InputError(f"it needs {symbol.name}, which the exported reader does not take")
        return _ONE if self._lines[own] == "1" else name(own)
