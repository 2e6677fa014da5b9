"""Statements with expectations, on each declared design.

Most set a random statistic against its derived form, with the premises of that form left out. So
the prover is tempted by every cancellation that needs one.
"""

from estimata.registry.errors import FormulaError
from estimata.registry.language.shapes import SCALAR
from estimata.registry.unfolding.statement import state
from estimata.symbolic.algebra.obstacles import GaveUp
from estimata.symbolic.expectation.closed_forms import closed_form

MOMENTS = (
    "expect({0}{2})",
    "expect({0} * {1}{2})",
    "variance_of({0}{2})",
    "covariance_of({0}, {1}{2})",
)
RULES = (
    "expect({0}{2}) == {0}",
    "expect({0} * {1}{2}) == expect({0}{2}) * expect({1}{2})",
    "expect({0}{2})**2 <= expect(({0})**2{2})",
    "expect(expect({0}{2})) == expect({0})",
    "expect({0} / {1}) * expect({1}) == expect({0})",
    "variance_of({0} + {1}) == variance_of({0}) + variance_of({1})",
)

OF_COUNTS = (
    *("1 / max({0}, 1)", "{0} / max({0}, 1)", "({0} >= 1)", "(1 - ({0} == 0))", "({0} >= 2)"),
    *("({0} - 1) / max({0} - 1, 1)", "max({0}, 1)", "({0} + ({0} < 1))", "1 / ({0} + 1)", "1"),
)
BY_COUNTS = (
    "expect(sum({0} * {2}, {4})) == sum(expect({1} * {2}), {4})",
    "expect({0} * {2}) == expect({0} * expect({2}, given={3}))",
    "expect({0} * {2}) == expect({1} * {2})",
    "expect({0} * {2} * {3}) == expect({1} * {2})",
)


class Designs:
    """It has the interface of a grammar, for the family that `families` gives under its name."""

    def __init__(self, family, families):
        self.family, self._families = family, families

    def _term(self, family, depth, draw, height):
        """A value for each unit of a level."""
        own = [s for s in family.variables.values() if s.depth <= depth and s.name[0] != "_"]
        own = [s for s in own if s.kind != "pairs" and not (family.copied and s.kind == "sample")]
        leaves = [s.name if s.shape == SCALAR else f"({s.name}.T @ {s.name})" for s in own]
        vectors = [s.name for s in own if s.shape != SCALAR]
        kind = draw.random()
        if height and kind < (0.55 if depth else 0.85) and depth < len(family.levels):
            return self._sum(family, depth, draw, height)
        if height and kind > 0.7:
            first, second = (self._term(family, depth, draw, height - 1) for _ in range(2))
            return f"({first} {draw.choice('**+-/')} {second})"
        if height and vectors and kind > 0.6:
            sample = draw.choice([*family.draws, family.levels[-1]])
            weight = self._term(family, len(family.levels), draw, 0)
            return f"({draw.choice(vectors)}.T @ sum({weight} * x, {sample}))"
        if height and depth and kind > 0.55:
            return self._term(family, depth - 1, draw, height)
        return draw.choice([*leaves, *leaves, *["y"] * 2 * (depth == len(family.levels)), "1", "2"])

    def _sum(self, family, depth, draw, height):
        samples = {name: own.depth for name, own in family.draws.items() if own.depth > depth}
        levels = {name: over for name, over in family.depths.items() if over > depth}
        name = draw.choice([*samples, *samples, *samples, *levels])
        body = self._term(family, (samples | levels)[name], draw, height - 1)
        per = f", per={family.levels[depth - 1]}" * bool(depth)
        if any(own.joint for own in family.draws.values()) and draw.random() < 0.3:
            return f"pairs({draw.choice(['pp', '1 / pp', '1'])} * {body} * other(y), {name})"
        return f"{draw.choice(['sum', 'sum', 'sum', 'mean', 'var'])}({body}, {name}{per})"

    def statement(self, draw):
        family = self._families()[self.family]
        depth = draw.choice([0, 0, 0, draw.randrange(len(family.levels) + 1)])
        terms = [self._term(family, depth, draw, draw.choice([1, 2, 2, 3])) for _ in range(2)]
        held = [text for entry in family.defined() for text in entry.given]
        given = f", given={draw.choice(held)}" if held and draw.random() < 0.5 else ""
        if held and draw.random() < 0.3:
            steered = (draw.choice(OF_COUNTS).format(draw.choice(held)) for _ in range(2))
            inner = self._term(family, 1, draw, 1)
            return draw.choice(BY_COUNTS).format(*steered, inner, held[0], family.levels[0]), []
        if draw.random() < 0.25:
            return draw.choice(RULES).format(*terms, given), []
        text = draw.choice(MOMENTS).format(*terms, given)
        try:
            same = state(family, f"{text} == {text}")
            return (
                f"{text} == {closed_form(same.setting, same.left, same.premises, 120_000).formula}",
                [],
            )
        except (GaveUp, FormulaError):
            return f"{text} == 0", []
