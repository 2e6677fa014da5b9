"""Every outcome of a draw on a small case, with its exact probability."""

import itertools
import math
from collections.abc import Sequence
from fractions import Fraction

from estimata.registry import limits
from estimata.registry.cases.case import Case
from estimata.registry.errors import FormulaError
from estimata.registry.language.tree import Chance

Outcome = tuple[Fraction, Sequence[Fraction | int]]  # a probability, and a value for each unit


class TooLarge(FormulaError):
    """Exact evaluation would pass a limit."""


def outcomes(
    case: Case, chance: Chance, plan: Sequence[Sequence[Fraction]], most: int
) -> list[Outcome]:
    """`plan` has, for each unit, whether it is eligible and the draw's parameter.

    There is no outcome if the draw cannot be made.
    """
    eligible, parameter = plan
    strata: dict[int, list[int]] = {}
    sizes: dict[int, int] = {}
    for unit, owner in enumerate(case.owners(chance.symbol.depth, chance.per)):
        strata.setdefault(owner, []).extend([unit] * bool(eligible[unit]))
        sizes[owner] = int(parameter[unit])
    count = math.prod(math.comb(len(units), sizes[owner]) for owner, units in strata.items())
    if count > most:
        raise TooLarge(f"there are more than {limits.ENUMERATED_SAMPLES:,} samples to enumerate")
    choices = (itertools.combinations(units, sizes[owner]) for owner, units in strata.items())
    samples = (set(itertools.chain(*choice)) for choice in itertools.product(*choices))
    return [(Fraction(1, count), [int(u in s) for u in range(len(eligible))]) for s in samples]
