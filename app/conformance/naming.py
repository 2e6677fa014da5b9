"""Which formula a program computes, and what `assess` says of that formula."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

from estimata.assessment.questions import RIGHT, Question
from estimata.conformance.standard import Standard
from estimata.registry.errors import FormulaError
from estimata.registry.language.syntax import VARIANCE_KINDS, Syntax, call, parse
from estimata.registry.unfolding.dependencies import dependencies
from estimata.slips.measures import Measure
from estimata.slips.places import TypedPart, replaced
from estimata.slips.repairs import with_formulas
from estimata.slips.search import SlipSearch

_WORK = 1_500_000
_LONGEST_BIAS = 240


class Name(NamedTuple):
    """`formula` stands in the entry, and `words` follow "It computes"."""

    formula: Syntax
    words: str


def _declared(part: TypedPart) -> Iterator[Name]:
    """Other parts and entries, variants, the source's misprints, and the design's variances."""
    family, entry, kind = part.family, part.entry, part.name
    yield Name(parse("0"), "0, whatever the data")
    for other in sorted(family.defined(), key=lambda own: own is not entry):
        for name in sorted(other.parts, key=lambda own: own != kind):
            if other is not entry or name != kind:
                yield Name(parse(f"{other.id}.{name}"), f"the {name} of {other.id}")
    used = {kind, *dependencies(family, kind, entry)}
    for variant in family.variants.values():
        if used & variant.set.keys() and (formula := part.with_definitions(variant.set)):
            meaning = " ".join(variant.meaning.split()).rstrip(".")
            yield Name(formula, f"the variant {variant.name}: {meaning}")
    if used & family.misprints().keys():
        yield Name(parse(f"{entry.id}.printed.{kind}"), "the formula as its source misprints it")
    for name, words in VARIANCE_KINDS.items() if kind == "variance" else ():
        yield Name(call(name, parse("estimate")), f"the {words} variance of the estimate")


def names(standard: Standard, kind: str, measure: Measure, *, searches: bool) -> Iterator[Name]:
    """Those that agree with the measure, the plainest first."""
    part = TypedPart(standard.statement(kind).unfolder, standard.entry, kind)
    for name in _declared(part):
        node = part.node(name.formula)
        if node is not None and node.depth <= measure.depth and measure.fits(node):
            yield name
    for change in filter(None, SlipSearch(part, measure, _WORK).changes() if searches else ()):
        yield Name(change.formula, f"the entry's formula with one change: {change}")
    for departure in standard.family.departures.values():
        text = departure.computes.get(f"{standard.entry.id}.{kind}")
        if text and (node := part.node(parse(text))) and measure.fits(node):
            meaning = " ".join(departure.meaning.split()).rstrip(".")
            own = replaced(parse(text), {Syntax("name", kind): part.syntax})
            yield Name(own, f"what the audit records of {departure.software}: {meaning}")


def consequence(standard: Standard, kind: str, named: Mapping[str, Name]) -> str:
    """What `assess` says of the part, in an entry that has all the formulas that were named."""
    entry, words = standard.entry, kind.replace("_", " ")
    if not entry.target or kind not in entry.assessed_parts:
        return ""
    texts = {part: _inside(standard, part, name.formula) for part, name in named.items()}
    family, changed = with_formulas(standard.family, entry, texts)
    item = Question(family, changed, kind, ()).answer()
    if item.answer == "undecided":
        return f"Whether that {words} is right is undecided."
    basis = f"({item.verdict}{', to first order' * bool(item.grows)})"
    if item.answer in RIGHT:
        return f"That {words} is {item.answer} {basis}, though it is not the entry's."
    omits = item.lacks_correction and item.answer == "conservative"
    lacks = "leaves out the finite-population correction, and " * omits
    says_more = (
        0 < len(item.formula) <= _LONGEST_BIAS and "first_order_variance" not in item.formula
    )
    bias = f", by {item.formula}" * says_more
    owner = f" It is the variance of {item.variance_of}." * bool(item.variance_of)
    return f"That {words} {lacks}is {item.answer} {basis}{bias}.{owner}"


def _inside(standard: Standard, part: str, formula: Syntax) -> str:
    """A part cannot be defined by its own name."""
    entry = standard.entry
    with suppress(FormulaError):
        if formula.kind == "name" and formula.text == f"{entry.id}.printed.{part}":
            own = standard.family.misprints().get(f"{entry.id}.{part}", entry.parts[part])
            return str(_printed(parse(own)))
    return str(formula)


def _printed(syntax: Syntax) -> Syntax:
    head, dot, part = syntax.text.rpartition(".")
    text = f"{head}.printed.{part}" if dot and syntax.kind == "name" else syntax.text
    return Syntax(syntax.kind, text, tuple(map(_printed, syntax.args)))
