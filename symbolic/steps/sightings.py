"""What the witness saw of a statement about large samples, in a sentence with its numbers."""

import math
from fractions import Fraction

from estimata.registry.errors import plural
from estimata.registry.language.syntax import parse
from estimata.registry.unfolding.statement import Statement
from estimata.symbolic.verdicts.second_opinions import Witnessed, witness
from estimata.symbolic.witness.trend import BITS

_NEAR = Fraction(1, 1000)


def _number(value: Fraction) -> str:
    return f"{float(value):.4g}" if abs(value) < 10**300 else "beyond 1e300"


def _ratio(value: Fraction) -> str:
    if value != 1 and abs(value - 1) < _NEAR:
        return f"1 {'+' if value > 1 else '-'} {float(abs(value - 1)):.1e}"
    return _number(value)


def sighting(exact: Statement, *, holds: bool) -> str:
    """Empty if it saw nothing. Of a false statement, it takes a population that shows the gap."""
    opinion, syntax, family = Witnessed(exact), parse(exact.text), exact.setting.family
    assert exact.growth
    to_zero = syntax.args[1].kind == "number" and not float(syntax.args[1].text)
    for case in opinion.populations():
        if (trend := opinion.trend(case)) is None:
            continue
        scale = 0 if to_zero else trend.right
        if scale == -math.inf or trend.is_within(scale) != holds:
            continue
        seen = witness(family, case, exact.conditions, exact.growth).sides(syntax, 0)
        sides = [[Fraction(int(x.p), int(x.q)) for x in pair] for pair in seen]
        if not (to_zero or all(right for _, right in sides)):
            continue
        first, second = (_number(a) if to_zero else _ratio(a / b) for a, b in sides)
        level = exact.growth.level
        is_plain = "one-row-per-group" in exact.setting.layouts
        units = plural(family.noun(len(family.levels) if is_plain else level))
        return (
            f"As a second opinion, the formulas were evaluated on one sample from 2^{BITS[0]} "
            f"copies of a population of {case.population(level)} {units}, and on one from "
            f"2^{BITS[1]} copies. The left side{' over the right' * (not to_zero)} was {first}, "
            f"and then {second}."
        )
    return ""
