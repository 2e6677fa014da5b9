"""What the literal interpreter says about a statement on one case."""

from collections.abc import Sequence

from estimata.registry.language.syntax import Syntax, parse
from estimata.registry.records.catalogue import Estimator, Family
from estimata.symbolic.literal import matrices, numbers
from estimata.symbolic.literal.interpreter import Interpreter
from estimata.symbolic.literal.worlds import TooManyWorlds

_WIDEST = 10**-12  # of an interval that still counts as a tie, relative to its terms


def opinion(
    interpreter: Interpreter, text: str, conditions: Sequence[str], required: Sequence[str] = ()
) -> bool | None:
    """False if it fails for some row. None if a premise fails, or no row has both sides."""
    interpreter.visited = 0
    try:
        return _opinion(interpreter, text, conditions, required)
    except TooManyWorlds:
        return None


def premises_of(
    family: Family, syntax: Syntax, conditions: Sequence[str], required: Sequence[str]
) -> list[tuple[str, Estimator | None]]:
    """Each with the entry in whose names it is written."""
    facts = (fact for name in conditions for fact in family.conditions[name].holds)
    texts = (*facts, *required, *family.design.requires)
    premises: list[tuple[str, Estimator | None]] = [(text, None) for text in texts]
    for head, _, part in (name.rpartition(".") for name in syntax.names() if "." in name):
        entry = family.entries[head.removesuffix(".printed")]
        premises += [(fact, entry) for fact in entry.requirements(part)]
    return premises


def _opinion(
    interpreter: Interpreter, text: str, conditions: Sequence[str], required: Sequence[str]
) -> bool | None:
    syntax = parse(text)
    premises = premises_of(interpreter.family, syntax, conditions, required)
    if not all(interpreter.meets(parse(fact), owner) for fact, owner in premises):
        return None
    rows = zip(*map(interpreter.values, syntax.args), strict=True)
    found = {_holds(syntax.kind, left, right) for left, right in rows}
    return False if False in found else True if True in found else None


def _holds(relation: str, left: matrices.Value, right: matrices.Value) -> bool | None:
    gaps = matrices.flat(matrices.each(numbers.subtract, left, right))
    if any(gap is None for gap in gaps):
        return None
    signs = {numbers.sign(gap) for gap in gaps}
    if any(side is not None and "<=>"[side + 1] not in relation for side in signs):
        return False
    if None not in signs:
        return True
    scale = 1 + sum(abs(numbers.ends(x)[0]) for x in matrices.flat(left))
    narrow = all((high - low) / scale < _WIDEST for low, high in map(numbers.ends, gaps))
    return True if narrow and "=" in relation else None
