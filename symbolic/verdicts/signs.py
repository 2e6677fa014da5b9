"""Which of two formulas is the larger, where that is proved."""

from collections.abc import Callable
from contextlib import suppress

from estimata.registry.errors import NoLimit
from estimata.registry.unfolding.statement import Statement
from estimata.symbolic.verdicts.large_sample import LeadingTerms, reduced
from estimata.symbolic.verdicts.methods import attempt
from estimata.symbolic.verdicts.second_opinions import opinion_on
from estimata.symbolic.verdicts.trials import examine

_CASES = 30


def sign_of(
    stated: Callable[[str], Statement],
    first: object,
    second: object,
    after: LeadingTerms | None = None,
    *,
    literally: bool = True,
) -> int:
    """Of the first less the second, which may also be 0. It is 0 where neither sign is proved."""
    for side, relation in ((1, ">="), (-1, "<=")):
        with suppress(NoLimit):
            statement = stated(f"{first} {relation} {second}")
            reduction = reduced(statement, after=after) if statement.is_asymptotic else None
            exact = reduction.statement if reduction else statement
            evidence = examine(exact, _CASES)
            if evidence.failure or (reduction and reduction.unproved):
                continue
            proved = attempt(exact, evidence.held).method
            if proved and (not literally or opinion_on(exact).vouches(evidence)):
                return side
    return 0
