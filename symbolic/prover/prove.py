"""Tries strategies from the cheapest to the most thorough. A failure proves nothing."""

import time
from collections.abc import Callable
from typing import NamedTuple

from estimata.registry.language.tree import SCALAR, WHOLE, Node, is_indicator
from estimata.registry.unfolding.folding import Folder
from estimata.registry.unfolding.statement import Statement
from estimata.symbolic.prover.algebra import Algebra, GaveUp, subtract
from estimata.symbolic.prover.bounds import Bounds
from estimata.symbolic.prover.division import Blocks, clear_denominators
from estimata.symbolic.prover.normal import Normaliser, Strategy
from estimata.symbolic.prover.signs import Signs
from estimata.symbolic.prover.steps import Writer

_WORK_PER_STRATEGY = 150_000
_MOST_QUANTITIES = 8  # whose normal forms are shown on the way to those of the two sides
_BY_SUMMANDS = Strategy("sums are matched by their summands, and not opened", False, True)
_STRATEGIES = (
    _BY_SUMMANDS._replace(keeps_shared_fits=True),
    _BY_SUMMANDS,
    Strategy("sums are opened; fits that both sides share are kept whole", True, True, True),
    Strategy("sums and inverses are opened; stacked vectors are kept whole", True, False),
    Strategy("sums, inverses and stacked vectors are all opened", True, True),
)


class Attempt(NamedTuple):
    """`steps` writes out a proof when called; without one, `obstacle` says why."""

    steps: Callable[[], list[str]] | None
    obstacle: str = ""


def prove(statement: Statement, seconds: float) -> Attempt:
    deadline = time.monotonic() + seconds
    fits = _shared(statement, _is_fit)
    plans = [
        (s, fits if s.keeps_shared_fits else set())
        for s in _STRATEGIES
        if fits or not s.keeps_shared_fits
    ]
    bounds = Bounds(statement.premises)
    if statement.relation != "==":
        signed = _signed_terms(statement, bounds)
        shared = _shared(statement, lambda node: node.shape == SCALAR and bool(node.variables))
        plans = [(_BY_SUMMANDS, shared | signed), (_BY_SUMMANDS, signed), *plans]
    obstacle = ""
    for strategy, whole in plans:
        algebra = Algebra(_WORK_PER_STRATEGY, deadline)
        try:
            normaliser = Normaliser(algebra, statement.setting, strategy, whole)
            sides = normaliser.blocks(statement.left), normaliser.blocks(statement.right)
            if conclusion := _conclude(statement.relation, algebra, bounds, *sides):
                return Attempt(_writer(statement, strategy, normaliser, conclusion))
            obstacle = "the normal forms do not settle it"
        except GaveUp as error:
            obstacle = str(error)
        except RecursionError:
            obstacle = "rewriting went too deep"
    return Attempt(None, obstacle)


def _conclude(relation: str, algebra: Algebra, bounds: Bounds, left: Blocks, right: Blocks) -> str:
    gaps = [gap for a, b in zip(left, right, strict=True) for gap in map(subtract, b, a)]
    if relation == "==":
        if not any(gaps):
            return "The two normal forms are the same."
        if not any(clear_denominators(algebra, gap)[0] for gap in gaps):
            return "Multiplied by their denominators, the two normal forms are the same."
    elif Signs(algebra, bounds).non_negative(gaps[0], strictly=relation == "<"):
        return (
            "Multiplied by denominators of known sign, and with each unknown written as its lower "
            "bound plus a non-negative rest, right minus left has no negative term"
            + (" and at least one positive term." if relation == "<" else ".")
        )
    return ""


def _is_fit(node: Node) -> bool:
    return node.depth == WHOLE and any(part.op == "inv" for part in node.walk())


def _shared(statement: Statement, wanted: Callable[[Node], bool]) -> set[Node]:
    return set(filter(wanted, set(statement.left.walk()) & set(statement.right.walk())))


def _signed_terms(statement: Statement, bounds: Bounds) -> set[Node]:
    """Quadratic forms and roots, whose sign would be lost if they were multiplied out."""
    nodes = {*statement.left.walk(), *statement.right.walk()}
    return {n for n in nodes if n.op in ("@", "integer_power") and bounds.of(n).low >= 0}


def _writer(
    statement: Statement, strategy: Strategy, normaliser: Normaliser, conclusion: str
) -> Callable[[], list[str]]:
    def steps() -> list[str]:
        family, folder, algebra = (
            statement.setting.family,
            Folder(statement.unfolder),
            normaliser.algebra,
        )
        writer = Writer(algebra, family, lambda node: str(folder.fold(node)))
        named = {
            str(syntax): node
            for node in normaliser.reached
            if node.op != "variable"
            and not is_indicator(node)
            and (syntax := folder.fold(node)).kind == "name"
        }
        shown = dict([*named.items()][-_MOST_QUANTITIES:]) | {
            "left": statement.left,
            "right": statement.right,
        }
        forms = [
            f"{name} = {writer.matrix(normaliser.blocks(node))}" for name, node in shown.items()
        ]
        return [
            "Unfold every building block down to sums over the data.",
            *(f"Assume {name}: {family.conditions[name].meaning}" for name in statement.conditions),
            *(f"Require {text}." for text in statement.requirements),
            f"Normalise both sides: {strategy.description}.",
            *(
                f"Rule, used {count} time(s): {rule}."
                for rule, count in algebra.used.items()
                if count
            ),
            *forms,
            *(f"  where {line}" for line in writer.definitions()),
            conclusion,
        ]

    return steps
