"""What a gap between two limits means for an answer."""

from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from statistics import median

from estimata.registry.asymptotics.copies import needed_draws
from estimata.registry.cases.exact_values import elements
from estimata.registry.cases.outcomes import TooLarge
from estimata.registry.language.rewrite import substitute
from estimata.registry.language.tree import constant, has_expectation, make, variable
from estimata.registry.unfolding.statement import Statement
from estimata.symbolic.verdicts.large_sample import LeadingTerms, exact_form
from estimata.symbolic.verdicts.trials import examine

_CASES, _CASES_FOR_A_RANGE, _LEAST_CASES = 12, 6, 3
_SMALL_FRACTION, _NEAR = Fraction(1, 10**30), Fraction(1, 10**6)


def times_true(statement: Statement) -> tuple[float, ...]:
    """The least, the median and the largest ratio of its sides in test populations, if any."""
    exact = exact_form(statement)
    ratio = make("/", exact.left, exact.right)
    count = _CASES_FOR_A_RANGE if has_expectation(ratio) else _CASES
    cases = examine(replace(exact, left=ratio, right=ratio), count).held
    seen = [float(elements(v)[0]) for case in cases for v in case.column(ratio) if v is not None]
    if len(cases) < _LEAST_CASES or min(seen) < 0:  # such populations are none that it is meant for
        return ()
    return tuple(float(f"{own:.4g}") for own in (min(seen), median(seen), max(seen)))


def has_mean_gap(reduction: LeadingTerms) -> bool:
    """Whether a population shows a gap that does not average out."""
    exact, copies = reduction.statement, reduction.limits.copies
    gap = make("-", exact.left, exact.right)
    if reduction.stays_random:
        return False
    if draws := needed_draws(gap, [*copies.outer, *copies.inner]):
        gap = make("expect", gap, constant(1), constant(1), *draws)
        return examine(replace(exact, left=gap, right=constant(0)), _CASES).failure is not None
    return True


def lacks_only_correction(reduction: LeadingTerms) -> bool:
    """Whether the limits' ratio is 1 at a tiny sampling fraction, in each population tried."""
    exact, limits = reduction.statement, reduction.limits
    variables = exact.setting.family.variables
    sizes = [variable(variables[name]) for name, power in limits.growth.powers if power > 0]
    sizes += [
        s.probability
        for s in limits.copies.firsts
        if s.probability.op == "variable" and s.draw.kind.tosses_coins
    ]
    smaller = {size: make("*", constant(_SMALL_FRACTION), size) for size in sizes}
    ratio = substitute(make("/", exact.left, exact.right), smaller)
    off = make("function", make("-", ratio, constant(1)), data="abs")
    with suppress(TooLarge):
        evidence = examine(replace(exact, left=off, relation="<=", right=constant(_NEAR)), _CASES)
        return bool(smaller and evidence.held and not evidence.failure)
    return False
