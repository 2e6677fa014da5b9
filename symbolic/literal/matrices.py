"""Values of the literal interpreter: a number, or a matrix as lists of numbers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

from estimata.symbolic.literal import numbers
from estimata.symbolic.literal.numbers import ONE, ZERO, Number

Value = Any


@dataclass(frozen=True)
class Matrix:
    """`heights` and `widths` are the sizes of the blocks that it was stacked from."""

    rows: list[list[Number]]
    heights: tuple[int, ...] = (1,)
    widths: tuple[int, ...] = (1,)


def matrix(rows: list[list[Number]], heights: tuple[int, ...], widths: tuple[int, ...]) -> Value:
    """A matrix with one undefined element is undefined as a whole."""
    if any(x is None for row in rows for x in row):
        rows = [[None] * len(row) for row in rows]
    return rows[0][0] if sum(heights) == sum(widths) == 1 else Matrix(rows, heights, widths)


def opened(value: Value) -> Matrix:
    return value if isinstance(value, Matrix) else Matrix([[value]])


def flat(value: Value) -> list[Number]:
    return [x for row in opened(value).rows for x in row]


def each(operation: Callable[..., Number], *values: Value) -> Value:
    """Element by element. A number stands for itself in every place."""
    shaped = next((value for value in values if isinstance(value, Matrix)), None)
    if shaped is None:
        return operation(*values)
    rows = [
        [
            operation(*(v.rows[i][j] if isinstance(v, Matrix) else v for v in values))
            for j in range(len(row))
        ]
        for i, row in enumerate(shaped.rows)
    ]
    return matrix(rows, shaped.heights, shaped.widths)


def total(terms: Sequence[Number]) -> Number:
    return reduce(numbers.add, terms, ZERO)


def transposed(value: Value) -> Value:
    whole = opened(value)
    columns = [list(column) for column in zip(*whole.rows, strict=True)]
    return matrix(columns, whole.widths, whole.heights)


def product(first: Value, second: Value) -> Value:
    left, right = opened(first), opened(second)
    columns = list(zip(*right.rows, strict=True))
    rows = [[total([*map(numbers.multiply, row, c)]) for c in columns] for row in left.rows]
    return matrix(rows, left.heights, right.widths)


def inverse(value: Value) -> Value:
    """By Gauss and Jordan."""
    whole = opened(value)
    size = len(whole.rows)
    rows = [[*row, *(ONE * (i == j) for j in range(size))] for i, row in enumerate(whole.rows)]
    for j in range(size):
        pivot = next((i for i in range(j, size) if numbers.sign(rows[i][j])), None)
        if pivot is None:
            return each(lambda _: None, value)
        rows[j], rows[pivot] = rows[pivot], rows[j]
        scale = numbers.reciprocal(rows[j][j])
        rows[j] = [numbers.multiply(scale, x) for x in rows[j]]
        for i in (i for i in range(size) if i != j):
            scaled = (numbers.multiply(rows[i][j], x) for x in rows[j])
            rows[i] = list(map(numbers.subtract, rows[i], scaled))
    return matrix([row[size:] for row in rows], whole.heights, whole.widths)


def trace(value: Value) -> Number:
    return total([row[at] for at, row in enumerate(opened(value).rows)])


def stack(*values: Value) -> Value:
    parts = [opened(value) for value in values]
    heights = tuple(height for part in parts for height in part.heights)
    return matrix([row for part in parts for row in part.rows], heights, (1,))


def block(value: Value, number: Number) -> Value:
    column, at = opened(value), int(number) - 1
    start = sum(column.heights[:at])
    return matrix(column.rows[start : start + column.heights[at]], (column.heights[at],), (1,))
