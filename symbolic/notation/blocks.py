"""LaTeX that stands alone: equations broken at their terms, and a list of all that they use."""

import re
import textwrap
from collections.abc import Callable, Iterator, Sequence

from estimata.registry.language.syntax import Syntax, parse
from estimata.registry.records import models
from estimata.registry.records.catalogue import Estimator, Family
from estimata.registry.records.documents import library
from estimata.registry.unfolding.dependencies import dependencies, target_of
from estimata.symbolic.notation.latex import BREAK, Fragment
from estimata.symbolic.notation.typesetter import Typesetter

Escape = Callable[[str], str]
# In characters, for a page of 12 cm.
_WIDEST, _WIDEST_TEXT = 46, 58
_TOKEN = re.compile(r"\\penalty(\d+) |\\.|[{}]")
_WORDS = {
    "U": "the population, or with indices its part in that unit",
    "s^{2}": "variance of the values in brackets over the sample, with its size less 1 as divisor",
    "S^{2}": "variance of the values in brackets over the population",
    "s": "covariance of the values in brackets over the sample, with its size less 1 as divisor",
    "S": "covariance of the values in brackets over the population",
}


def _width(latex: str) -> float:
    """A fraction is as wide as one of its halves, and a sum's limits lie under its sign."""
    flat = re.sub(r"\\sum_\{(?:[^{}]|\{[^{}]*\})*\}(\^\{(?:[^{}]|\{[^{}]*\})*\})?", "xxxx", latex)
    return Fragment(flat).width - 1.5 * flat.count(r"\frac")


def broken(latex: str) -> list[str]:
    """Lines that fit the page, each cut where that costs least."""
    if _width(latex) <= _WIDEST:
        return [BREAK.sub("", latex).strip()]
    depth, cuts = 0, []
    for token in _TOKEN.finditer(latex):
        depth += (token[0] == "{") - (token[0] == "}")
        if token[1] and not depth and (width := _width(latex[: token.start()])) > 4:
            cuts.append((max(width - _WIDEST, 0), int(token[1]) - 12 * width, token.span()))
    if not cuts:
        return [BREAK.sub("", latex).strip()]
    start, stop = min(cuts)[2]
    rest = re.sub(r"^\\, ", r"\\times ", latex[stop:])
    return [BREAK.sub("", latex[:start]).strip(), *broken(rest)]


def rows(left: str, right: str, relation: str = "=") -> list[str]:
    first, *others = broken(right)
    head = f"{BREAK.sub('', left)} &{relation} {first}".strip()
    return [head, *(rf"&\qquad {{}} {line}" for line in others)]


def _equation(text: str) -> list[str]:
    left, _, right = text.partition(" = ")
    return rows(left, right)


def _words(left: str, text: str, escape: Escape) -> list[str]:
    lines = textwrap.wrap(" ".join(text.split()).rstrip("."), _WIDEST_TEXT) or [""]
    return [
        rf"{left * (at == 0)} &\quad \text{{{escape(line)}}}".strip()
        for at, line in enumerate(lines)
    ]


def _where(math: Typesetter, family: Family, names: Sequence[str], escape: Escape) -> Iterator[str]:
    """Each definition before those that it uses, and then what the data give."""
    given: list[models.Sample | models.SymbolRecord | models.Quantity] = []
    for name in reversed(names):
        entry, part, _ = target_of(family, name)
        record = family.names.get(name)
        if entry:
            yield from _equation(math.equation(entry, part))
        elif record and family.is_declared and family.names.places[name].document == library():
            continue
        elif (
            isinstance(record, models.Quantity)
            and name not in family.draw_sizes
            and " = " in (own := math.definition(name))
        ):
            yield from _equation(own)
        elif record:
            given.append(record)
    done: set[str] = set()
    while pending := [key for key in math.statistics if key not in {*done, *_WORDS}]:
        done.add(pending[0])
        yield from _equation(math.written_out(*math.statistics[pending[0]]))
    given += [family.names[n] for n in family.names if n in math.counts and n not in names]
    given.sort(key=lambda record: [*family.names].index(record.name))
    for key in (key for key in math.statistics if key in _WORDS):
        yield from _words(key, _WORDS[key], escape)
    for record in given:
        level = getattr(record, "level", "")
        meaning = record.meaning or (f"{record.name} of the {level}" if level else record.name)
        if (
            isinstance(record, models.Sample)
            and record.where
            and record.name not in family.design.sample
        ):
            meaning += f": {' '.join(record.where.split())}"
        yield from _words(BREAK.sub("", math.symbol(record.name)), meaning, escape)
    if math.levels_used:
        levels = (f"${letter}$ {escape(level)}" for level, letter in math.levels_used.items())
        yield rf"&\quad \text{{indices: {', '.join(levels)}}}"


def _given(family: Family) -> dict[str, str]:
    """What a reader takes as data, though the spec defines it: responses, and a draw's sizes."""
    return {name: name for name in (*family.design.model, *family.draw_sizes)}


def _block(lines: Sequence[str], where: Sequence[str]) -> str:
    body = [*lines, *[r"\text{where}\quad &"] * bool(where), *where]
    return "\\begin{aligned}\n" + " \\\\\n".join(body) + "\n\\end{aligned}"


def entry_block(family: Family, entry: Estimator, parts: Sequence[str], escape: Escape) -> str:
    math = Typesetter(family, breaks=True)
    lines = [line for part in parts for line in _equation(math.equation(entry, part))]
    used = dependencies(
        family,
        Syntax("+", args=tuple(Syntax("name", part) for part in parts)),
        entry,
        _given(family),
    )
    shown = {f"{entry.id}.{part}" for part in parts}
    return _block(lines, [*_where(math, family, [n for n in used if n not in shown], escape)])


def formula_block(family: Family, formula: str | Syntax, escape: Escape) -> str:
    math, syntax = (
        Typesetter(family, breaks=True),
        parse(formula) if isinstance(formula, str) else formula,
    )
    lines = rows("", math.formula(syntax), relation="")
    return _block(
        lines, [*_where(math, family, dependencies(family, syntax, None, _given(family)), escape)]
    )
