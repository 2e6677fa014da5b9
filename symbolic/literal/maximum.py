"""`argmax` for the literal interpreter: it compares heights, and takes no derivative."""

from collections.abc import Callable
from fractions import Fraction

from estimata.symbolic.literal.numbers import Number, ends, interval, sign, subtract

_GRID, _HALVINGS = 48, 70


def argmax(
    height: Callable[[Fraction], Number], low: Fraction, high: Fraction, closed: tuple[bool, bool]
) -> Number:
    def allowed(point: Fraction) -> bool:
        return low < point < high or (point == low and closed[0]) or (point == high and closed[1])

    step = (high - low) / _GRID
    grid = {p: height(p) for p in (low + k * step for k in range(_GRID + 1)) if allowed(p)}
    if any(value is None for value in grid.values()):
        return None
    best = start = max(grid, key=lambda point: ends(grid[point]))
    top = grid[best]
    for _ in range(_HALVINGS):
        step /= 2
        for point in filter(allowed, (best - step, best + step)):
            if (value := height(point)) is None:
                return None
            if sign(subtract(value, top)) == 1:
                best, top = point, value
    if any(sign(subtract(top, value)) != 1 for point, value in grid.items() if point != start):
        return None
    if best in (low, high):
        return best
    near = (best - 4 * step, best + 4 * step)
    return interval(*near) if all(map(allowed, near)) else None
