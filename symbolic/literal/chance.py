"""Every outcome of a draw, for the literal interpreter: by listing them the long way."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction

from estimata.registry.cases.case import Case

Outcome = tuple[Fraction, dict[int, Fraction]]
_ONE = Fraction(1)


def joined(parts: Sequence[list[Outcome]]) -> Iterator[Outcome]:
    """Of independent parts."""
    if not parts:
        yield _ONE, {}
        return
    for p, values in joined(parts[:-1]):
        yield from ((p * q, values | own) for q, own in parts[-1] if q)


def subsets(units: list[int], size: Fraction) -> list[Outcome]:
    possible = size.denominator == 1 and size >= 0
    samples = list(itertools.combinations(units, int(size))) if possible else []
    return [(_ONE / len(samples), dict.fromkeys(sample, _ONE)) for sample in samples]


def coin(unit: int, chance: Fraction) -> list[Outcome]:
    return [(chance, {unit: _ONE}), (1 - chance, {})] if 0 <= chance <= 1 else []


def sequences(
    copies: list[list[int]], size: Fraction, chance: Callable[[int], Fraction]
) -> list[Outcome]:
    """Draw after draw. Each takes the next free copy of its unit."""
    if sum(chance(own[0]) for own in copies) != 1 or not 0 <= size <= len(copies[0]):
        return []
    merged = {frozenset[int](): _ONE}
    for _ in range(int(size)):
        before, merged = merged, {}
        for (taken, p), own in itertools.product(before.items(), copies):
            after = taken | {next(copy for copy in own if copy not in taken)}
            merged[after] = merged.get(after, 0) + p * chance(own[0])
    return [(p, dict.fromkeys(taken, _ONE)) for taken, p in merged.items()]


def listed(case: Case, name: str, stratum: int, units: list[int]) -> list[Outcome]:
    law = case.laws[name][stratum]
    return [(p, {units[int(place)]: _ONE for place in places}) for p, places in law]


def error(
    case: Case, name: str, origin: int, units: list[int], variance: Fraction
) -> list[Outcome]:
    """With some chance it is one of two values, which give it the mean 0 and this variance."""
    ((chance, (high,)),) = case.law_of_error(name, origin)
    if variance <= 0:
        return [] if variance else [(_ONE, {})]
    low = -variance / chance / high
    upper = chance * low / (low - high)
    values = ((upper, Fraction(high)), (chance - upper, low), (1 - chance, Fraction(0)))
    return [(p, dict.fromkeys(units, value)) for p, value in values]
