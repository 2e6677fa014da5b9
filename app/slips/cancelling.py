"""Short ways to write the difference of two formulas, in the names of their entry."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from estimata.registry.errors import FormulaError
from estimata.registry.language.syntax import Syntax, parse
from estimata.registry.language.tree import Node
from estimata.registry.records.catalogue import Estimator
from estimata.registry.unfolding.dependencies import part_text, qualified, references
from estimata.registry.unfolding.statement import Statement
from estimata.registry.unfolding.unfolder import reference
from estimata.slips.differences import difference
from estimata.slips.measures import Measure, numbers
from estimata.slips.places import TypedPart
from estimata.slips.search import SlipSearch
from estimata.symbolic.verdicts.trials import Trial, judge, wide_cases

_WORK, _CASES = 150_000, 6


def outside(syntax: Syntax, entry: Estimator) -> Syntax:
    """As it is written outside the entry. A short definition stands in for its long name."""

    def visit(term: Syntax) -> Syntax:
        if term.kind == "name" and term.text in entry.lets:
            body = visit(parse(entry.formulas[term.text]))
            return body if len(str(body)) < len(entry.id) else parse(qualified(term.text, entry))
        return term._replace(args=tuple(map(visit, term.args)))

    return parse(qualified(str(visit(syntax)), entry))


def _opened(side: Syntax, same: Statement) -> Syntax:
    family = same.setting.family
    if side.kind != "name" or "." not in side.text:
        return side
    found = reference(side.text, family)
    if found.printed and any("." in name for name in parse(part_text(family, found)).names()):
        return side  # the parts that it names would lose their misprints
    return outside(parse(part_text(family, found)), found.entry)


def _like(side: Syntax, wanted: Node, same: Statement, entry: Estimator) -> Syntax | None:
    """The side, with the small change that gives it the other's values."""
    own = replace(same, left=wanted, right=wanted)
    defined = (exact for exact in wide_cases(own) if judge(own, exact) is Trial.EXACT)
    if not (cases := list(islice(defined, _CASES))):
        return None
    measure = Measure(
        cases, [numbers(exact, wanted, wanted.depth) for exact in cases], wanted.depth
    )
    part = TypedPart(same.unfolder, entry, "", str(side))
    change = next(filter(None, SlipSearch(part, measure, _WORK).changes()), None)
    return outside(change.formula, entry) if change else None


def cancelled(same: Statement, syntax: Syntax) -> Iterator[Syntax]:
    """Of `A - B`. None is proved yet, and the later ones take longer to find."""
    named = next(references(same.setting.family, syntax), None)
    if syntax.kind != "-" or named is None:
        return
    first, second = (_opened(side, same) for side in syntax.args)
    yield difference(first, second)
    with suppress(FormulaError):
        left, right = map(same.unfolder.formula, syntax.args)
        if first != syntax.args[0] and (changed := _like(first, right, same, named.entry)):
            yield difference(first, changed)
        elif second != syntax.args[1] and (changed := _like(second, left, same, named.entry)):
            yield difference(changed, second)
