"""Derivatives of an expectation by what steers it, such as a sample size.

    derivative(variance_of(mean(y, s)), n)  is that of  (1 / n - 1 / N) * var(y, unit)

A size is a whole number, so the derivative is that of the closed form. That form must be proved.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from estimata.registry.errors import FormulaError, InputError
from estimata.registry.language.syntax import ASYMPTOTIC, EXPECTATIONS, Syntax, parse
from estimata.registry.records.catalogue import Family
from estimata.registry.unfolding.dependencies import dependencies, qualified, references, target_of
from estimata.registry.unfolding.unfolder import unfolder


class ClosedFirst(NamedTuple):
    """`syntax` has the closed forms, which hold under the premises."""

    syntax: Syntax
    premises: list[str]
    grows: str


def _averages(family: Family, term: Syntax) -> bool:
    texts = (parse(target_of(family, name)[2]) for name in dependencies(family, term))
    called = {name for own in (term, *texts) for name in own.names()}
    return not called.isdisjoint({*EXPECTATIONS, *ASYMPTOTIC} - family.names.keys())


def _passes(family: Family, term: Syntax) -> bool:
    """Whether the derivative can be taken inside the expectation."""
    try:
        unfolder(family).formula(term)
    except FormulaError:
        return False
    return True


def closed_first(
    family: Family,
    syntax: Syntax,
    require: Sequence[str],
    derived: Callable[[Syntax], tuple[str, Sequence[str], str, str]],
) -> ClosedFirst | None:
    """None if no derivative needs it.

    `derived` gives a proved form, its premises and what grows in it; or else why there is none.
    """
    premises, grows = list(require), []

    def visit(term: Syntax) -> Syntax:
        term = term._replace(args=tuple(map(visit, term.args)))
        if term[:2] != ("call", "derivative") or len(term.args) != 2:
            return term
        body, symbol = term.args
        if not _averages(family, body) or _passes(family, term):
            return term
        formula, needed, limit, obstacle = derived(body)
        if not formula:
            raise InputError(
                f"the derivative by {symbol} needs a proved closed form of {body}: {obstacle}."
            )
        named = references(family, body)
        local = {
            text: qualified(text, own.entry)
            for own in named
            for text in own.entry.requirements(own.part)
        }
        premises.extend(local.get(text, text) for text in needed if text not in family.conditions)
        grows.append(limit)
        return term._replace(args=(parse(formula), symbol))

    found = visit(syntax)
    return ClosedFirst(found, list(dict.fromkeys(premises)), max(grows)) if grows else None
