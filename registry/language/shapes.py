"""The shape of a value, and the rules by which an operation gets its own from its arguments'.

A shape lists the blocks of its rows and columns by dimension name: `stack(x, 1)` is p+1 by 1.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from estimata.registry.errors import FormulaError

ONE = "1"


class Shape(NamedTuple):
    rows: tuple[str, ...] = (ONE,)
    cols: tuple[str, ...] = (ONE,)

    def __str__(self) -> str:
        return "scalar" if self == SCALAR else " by ".join("+".join(side) for side in self)


SCALAR = Shape()
# From the operator's name, the shapes of its arguments, and its data.
ShapeRule = Callable[[str, Sequence[Shape], Any], Shape]


def of_scalars(name: str, shapes: Sequence[Shape], _: Any) -> Shape:
    if wrong := [shape for shape in shapes if shape != SCALAR]:
        raise FormulaError(f"{name} takes scalars, not a {wrong[0]} term")
    return SCALAR


def of_symbol(name: str, shapes: Sequence[Shape], symbol: Any) -> Shape:
    return Shape(*symbol.shape)


def as_given(name: str, shapes: Sequence[Shape], shape: Any) -> Shape:
    return Shape(*shape)


def of_first(name: str, shapes: Sequence[Shape], _: Any) -> Shape:
    return shapes[0]


def of_scalar_first(name: str, shapes: Sequence[Shape], _: Any) -> Shape:
    return of_scalars(name, shapes[:1], None)


def alike(name: str, shapes: Sequence[Shape], _: Any) -> Shape:
    if shapes[0] != shapes[1]:
        raise FormulaError(f"{name} joins a {shapes[0]} term and a {shapes[1]} term")
    return shapes[0]


def scaled(name: str, shapes: Sequence[Shape], _: Any) -> Shape:
    if SCALAR not in shapes:
        raise FormulaError(f"* joins a {shapes[0]} and a {shapes[1]} term; the matrix product is @")
    return shapes[shapes[0] == SCALAR]


def divided(name: str, shapes: Sequence[Shape], _: Any) -> Shape:
    if shapes[1] != SCALAR:
        raise FormulaError(f"the divisor is {shapes[1]}; to invert a matrix use inv")
    return shapes[0]


def chained(name: str, shapes: Sequence[Shape], _: Any) -> Shape:
    if shapes[0].cols != shapes[1].rows:
        raise FormulaError(
            f"@ joins a {shapes[0]} and a {shapes[1]} term; is a transpose (.T) missing?"
        )
    return Shape(shapes[0].rows, shapes[1].cols)


def transposed(name: str, shapes: Sequence[Shape], _: Any) -> Shape:
    return Shape(shapes[0].cols, shapes[0].rows)


def square(name: str, shapes: Sequence[Shape], _: Any) -> Shape:
    if shapes[0].rows != shapes[0].cols:
        raise FormulaError(f"{name} needs a square matrix, not a {shapes[0]} term")
    return shapes[0]


def traced(name: str, shapes: Sequence[Shape], _: Any) -> Shape:
    square(name, shapes, None)
    return SCALAR


def stacked(name: str, shapes: Sequence[Shape], _: Any) -> Shape:
    if any(shape.cols != (ONE,) for shape in shapes):
        raise FormulaError(f"{name} takes columns and scalars only")
    return Shape(tuple(dimension for shape in shapes for dimension in shape.rows))


def cut(name: str, shapes: Sequence[Shape], span: Any) -> Shape:
    rows = stacked(name, shapes, None).rows
    if not 0 <= span[0] < span[1] <= len(rows):
        raise FormulaError(f"a {shapes[0]} column has no block {span[1]}")
    return Shape(rows[span[0] : span[1]])


def bordered(name: str, shapes: Sequence[Shape], _: Any) -> Shape:
    return Shape(*[(*shapes[0].rows, ONE)] * 2)
