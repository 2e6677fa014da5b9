"""The witness's `solve`: damped Newton steps, with difference quotients for slopes."""

from collections.abc import Callable

from flint import fmpq_mat

from estimata.symbolic.witness.arithmetic import ONE, ZERO, Value, rounded

Point = list[Value]
_STEPS, _HALVINGS = 100, 40


def _square(point: Point) -> Value:
    return sum((rounded(x, 64) ** 2 for x in point), ZERO)


def root(
    function: Callable[[Point], Point | None],
    point: Point,
    allowed: Callable[[Value], bool],
    bits: int,
) -> Point | None:
    """Right to about so many bits."""
    size, values = len(point), function(point)
    for _ in range(_STEPS):
        if values is None or (inverse := _inverse(function, point, values, bits)) is None:
            return None

        def correction(own: Point, inverse: Value = inverse) -> Point:
            return [rounded(x, bits) for x in (inverse * fmpq_mat(size, 1, own)).entries()]

        step = correction(values)
        # The step squares the error, and the slopes are right to half the bits.
        is_last = _square(step) * 2**bits <= 1 + _square(point)
        for halvings in range(_HALVINGS):
            trial = [rounded(x - d / 2**halvings, bits) for x, d in zip(point, step, strict=True)]
            if is_last:
                return trial
            values = function(trial) if all(map(allowed, trial)) else None
            if values is not None and _square(correction(values)) < _square(step):
                break
        else:
            return None
        point = trial
    return None


def _inverse(
    function: Callable[[Point], Point | None], point: Point, values: Point, bits: int
) -> Value:
    rows = []
    for k, own in enumerate(point):
        step = ONE * (1 + abs(own).floor()) / 2 ** (bits // 2)
        if (moved := function([*point[:k], own + step, *point[k + 1 :]])) is None:
            return None
        rows.append([rounded((a - b) / step, bits) for a, b in zip(moved, values, strict=True)])
    matrix, scale = fmpq_mat(rows).transpose(), ONE
    for row in rows:
        scale *= max(map(abs, row))
    # A singular matrix shows as one that is no further from it than the quotients' error.
    return matrix.inv() if abs(matrix.det()) * 2 ** (bits // 3) > scale else None
