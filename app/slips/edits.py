"""The slips that a typist or a programmer makes in one term, and those that undo them."""

from collections.abc import Callable, Iterable, Iterator

from estimata.registry.language.syntax import Syntax, call

ONE, TWO = Syntax("number", "1"), Syntax("number", "2")
_OPPOSITE = {"+": "-", "-": "+", "*": "/", "/": "*"}
_STATISTICS = ("sum", "mean", "var")


def joined(op: str, first: Syntax, second: Syntax) -> Syntax:
    return Syntax(op, args=(first, second))


def misprints(
    term: Syntax, look_alikes: Callable[[Syntax], Iterable[str]]
) -> Iterator[tuple[str, Syntax]]:
    """Each with its kind. They change the term itself, and nothing inside it."""
    if term.kind in ("name", "call"):
        yield from (("symbol", term._replace(text=other)) for other in look_alikes(term))
    if term.kind in ("+", "-"):
        yield "sign", term._replace(kind=_OPPOSITE[term.kind])
    if term.kind in ("+", "-", "*"):
        yield from (("dropped term", arg) for arg in term.args)


def other_slips(term: Syntax, levels: Iterable[str], *, counts: bool) -> Iterator[Syntax]:
    """Of operators, numbers, statistics and their levels. A count may be off by one or two."""
    if counts:
        yield from (joined("-", term, ONE), joined("+", term, ONE), joined("-", term, TWO))
    match term.kind:
        case "number":
            yield from (Syntax("number", own) for own in "1234" if own != term.text)
            return
        case "*" | "/" | "-":
            yield term._replace(kind=_OPPOSITE[term.kind])
            yield from (term._replace(args=term.args[::-1]), term.args[0])
        case "name":
            yield ONE
        case "**" | "neg" | "T":
            yield term.args[0]
        case "call" if term.text in _STATISTICS:
            plain = term._replace(args=term.args[:2])
            yield from (term._replace(text=own) for own in _STATISTICS if own != term.text)
            yield from (plain, *(_per(plain, level) for level in levels))
            yield from _uncentred(term) if term.text == "var" else ()
        case "call":
            yield term.args[0]
    yield from (Syntax("neg", args=(term,)), joined("**", term, TWO), call("sqrt", term))


def _uncentred(variance: Syntax) -> Iterator[Syntax]:
    value, *sample = variance.args
    yield joined("+", variance, joined("**", variance._replace(text="mean"), TWO))
    squares = call("sum", joined("**", value, TWO), *sample)
    yield joined("/", squares, joined("-", call("size", *sample), ONE))


def _per(statistic: Syntax, level: str) -> Syntax:
    per = Syntax("keyword", "per", (Syntax("name", level),))
    return statistic._replace(args=(*statistic.args, per))
