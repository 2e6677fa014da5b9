"""`solve` and `quantile` for the literal interpreter."""

from collections.abc import Callable, Sequence
from fractions import Fraction

from estimata.symbolic.literal import matrices, numbers
from estimata.symbolic.literal.matrices import Value
from estimata.symbolic.literal.numbers import ONE, ZERO, Number, ends, sign, subtract

Column = list[Number]
_STEPS, _HALVINGS, _GRAIN = 100, 40, 2**380


def _middles(column: Column) -> list[Fraction]:
    return [Fraction(round(sum(ends(x)) / 2 * _GRAIN), _GRAIN) for x in column]


def _length(column: Column) -> Fraction:
    return sum((x * x for x in _middles(column)), ZERO)


class Equation:
    """`function` takes a point and the highest tag in it. Those up to `tag` are taken outside."""

    def __init__(self, function: Callable[[Column, int], Value], tag: int) -> None:
        self._function, self._tag = function, tag

    def _inverse(self, point: Column) -> Value:
        tag, size, columns = self._tag + 1, len(point), []
        for k in range(size):
            nudged = [numbers.Sloped(tag, x, ONE * (at == k)) for at, x in enumerate(point)]
            values = matrices.flat(self._function(nudged, tag))
            columns.append([None if x is None else numbers.split(x, tag)[1] for x in values])
        return matrices.inverse(matrices.transposed(matrices.matrix(columns, (size,), (size,))))

    def _correction(self, inverse: Value, point: Column) -> Column | None:
        found = matrices.flat(matrices.product(inverse, self._function(point, self._tag)))
        return None if any(x is None for x in found) else found

    def root(self, point: list[Fraction], allowed: Callable[[Fraction], bool]) -> Column | None:
        for _ in range(_STEPS):
            if (step := self._correction(inverse := self._inverse(point), point)) is None:
                return None
            if _length(step) * 2**300 <= 1 + _length(point):
                found = self._enclosed(_middles([*map(subtract, point, step)]))
                return found if found and all(allowed(ends(x)[1]) for x in found) else None
            for halvings in range(_HALVINGS):
                trial = _middles(
                    [x - d / 2**halvings for x, d in zip(point, _middles(step), strict=True)]
                )
                rest = self._correction(inverse, trial) if all(map(allowed, trial)) else None
                if rest is not None and _length(rest) < _length(step):
                    break
            else:
                return None
            point = trial
        return None

    def _enclosed(self, point: list[Fraction]) -> Column | None:
        found: Column = [x.limit_denominator(10**20) for x in point]
        if any(sign(x) != 0 for x in matrices.flat(self._function(found, self._tag))):
            if (step := self._correction(self._inverse(point), point)) is None:
                return None
            radius = 2**10 * max(abs(end) for x in step for end in ends(x)) + Fraction(1, 2**300)
            found = [numbers.interval(x - radius, x + radius) for x in point]
            step = self._correction(self._inverse(found), point)
            if step is None or any(abs(end) >= radius for x in step for end in ends(x)):
                return None
        elif None in matrices.flat(self._inverse(found)):
            return None
        # A step from the root leaves it, and gives it the slopes that a derivative around asks for.
        for _ in range(self._tag):
            if (step := self._correction(self._inverse(found), found)) is None:
                return None
            found = [*map(subtract, found, step)]
        return found


def quantile(members: Sequence[tuple[Number, Number]], share: Number) -> Number:
    """The least of the values whose share, with the smaller ones, is at least the given one."""
    whole = numbers.reciprocal(matrices.total([weight for _, weight in members]))
    if whole is None or numbers.compare("<=", ZERO, share) != 1:
        return None
    reaching = []
    for value, _ in members if numbers.compare("<=", share, ONE) == 1 else ():
        marks = [ONE if y is value else numbers.compare("<=", y, value) for y, _ in members]
        below = matrices.total([*map(numbers.multiply, marks, (w for _, w in members))])
        reaches = numbers.compare(">=", numbers.multiply(below, whole), share)
        if value is None or reaches is None:
            return None
        reaching += [value] * (reaches == 1)
    return min(reaching, key=ends, default=None)
