"""An entry's interval: from its own limits, a binomial size, or else its standard error."""

from collections.abc import Callable

import numpy as np

from estimata.numeric.dataset import Array, scalars
from estimata.numeric.evaluator import Evaluator
from estimata.numeric.parts import half_widths
from estimata.registry.records.catalogue import Estimator
from estimata.registry.unfolding.unfolder import Unfolder

LIMITS, BINOMIAL = ("lower_limit", "upper_limit"), "binomial_size"


def own_interval(unfold: Unfolder, entry: Estimator) -> list[str]:
    """The parts that give its interval. None do for the symmetric one."""
    choices = ([BINOMIAL], [*LIMITS])
    return next((own for own in choices if all(unfold.has_part(entry, p) for p in own)), [])


def supply_critical_values(
    unfold: Unfolder, entry: Estimator, evaluator: Evaluator, level: float
) -> None:
    """To the data, for the symbols that stand for one."""
    if not (parts := own_interval(unfold, entry)):
        return
    for symbol in {symbol for part in parts for symbol in unfold.part(entry, part).variables}:
        if text := getattr(unfold.family.names.get(symbol.name), "student", ""):
            df = evaluator.number(unfold.formula(text, entry))
            evaluator.data.values[symbol.name] = scalars(half_widths(np.ones(len(df)), df, level))


def limits(
    parts: list[str], value: Callable[[str], Array], estimate: Array, level: float
) -> tuple[Array, Array]:
    if parts != [BINOMIAL]:
        return value(parts[0]), value(parts[1])
    from scipy.special import betaincinv

    share = np.where(np.abs(estimate - 0.5) <= 0.5 + 1e-12, np.clip(estimate, 0, 1), np.nan)
    size, tail = value(BINOMIAL), (1 - level) / 2
    hits, misses = size * share, size * (1 - share)
    low = np.where(share == 0, 0 * size, betaincinv(hits, misses + 1, tail))
    return low, np.where(share == 1, 1 + 0 * size, betaincinv(hits + 1, misses, 1 - tail))
