"""The operators of a typed tree: one row each, with what a walker may assume of it.

A walker asks these traits, or else has a case of its own and refuses the rest with `no_rule`.
The evaluators share none of their cases, since they check each other.
"""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Literal, NamedTuple

from estimata.registry.errors import NoRule
from estimata.registry.language import shapes


class Operator(NamedTuple):
    """`arity` is None for any number of arguments.

    `binds`: inside it a symbol, or every draw, takes other values than it has outside. One
    that binds the design has no value until the asymptotics have written it out.
    `sums`: it adds over the units of a level, and its data are that level and the one within
    whose units it adds.
    `lazy`: its last argument is a sample, outside which the others are not evaluated.
    `partial`: why it may be undefined though its arguments are not.
    `linear`: in all arguments at once as `+` is, in each as `*` is, or in the first as `/` is.
    `smooth`: it has derivatives of every order inside its domain.
    """

    name: str
    arity: int | None
    shape: shapes.ShapeRule = shapes.of_scalars
    binds: Literal["", "symbol", "draws", "design"] = ""
    sums: bool = False
    lazy: bool = False
    partial: Literal["", "divisor", "domain", "search"] = ""
    linear: Literal["", "jointly", "each", "first"] = ""
    smooth: bool = True

    def no_rule(self, task: str) -> NoRule:
        return NoRule(f"{self.name} has no rule for {task}")


# A node of the kind `function` has one of these names as its data.
_FUNCTIONS = (
    Operator("sqrt", 1, partial="domain"),
    Operator("log", 1, partial="domain"),
    Operator("exp", 1),
    Operator("sin", 1),
    Operator("cos", 1),
    Operator("abs", 1, smooth=False),
)
_OTHERS = (
    Operator("constant", 0),
    Operator("variable", 0, shapes.of_symbol),
    Operator("length", 0),
    Operator("zero", 0, shapes.as_given),
    Operator("identity", 0, shapes.as_given),
    Operator("+", 2, shapes.alike, linear="jointly"),
    Operator("-", 2, shapes.alike, linear="jointly"),
    Operator("neg", 1, shapes.of_first, linear="jointly"),
    Operator("T", 1, shapes.transposed, linear="jointly"),
    Operator("trace", 1, shapes.traced, linear="jointly"),
    Operator("stack", None, shapes.stacked, linear="jointly"),
    Operator("block", 1, shapes.cut, linear="jointly"),
    # A symmetric matrix from its corner, last column and last element.
    Operator("bordered", 3, shapes.bordered, linear="jointly"),
    Operator("other", 1, shapes.of_first, linear="jointly"),
    Operator("*", 2, shapes.scaled, linear="each"),
    Operator("@", 2, shapes.chained, linear="each"),
    Operator("/", 2, shapes.divided, partial="divisor", linear="first"),
    Operator("inv", 1, shapes.square, partial="divisor"),
    Operator("integer_power", 1, partial="divisor"),
    Operator("power", 2, partial="domain"),
    Operator("max", 2, smooth=False),
    Operator("compare", 2, smooth=False),
    Operator("sum", 2, shapes.of_first, sums=True, lazy=True, linear="first"),
    Operator("pairs", 2, shapes.of_first, sums=True, lazy=True, linear="first"),
    # For each unit, the sum over the second of a pair. Its data say within which level they pair.
    Operator("partners", 2, shapes.of_first, sums=True, lazy=True, linear="first"),
    Operator("double_sum", 3, sums=True, lazy=True),
    # Its arguments are the share, the values, their weights and the sample.
    Operator("quantile", 4, sums=True, lazy=True, partial="search", smooth=False),
    Operator("when", 2, shapes.of_first, lazy=True, linear="first"),
    # Its first argument, wherever the second is defined too.
    Operator("provided", 2, shapes.of_first),
    Operator("argmax", 2, binds="symbol", partial="search", smooth=False),
    # Its arguments are the function that is 0 there, and its matrix of derivatives.
    Operator("solve", 2, shapes.of_first, binds="symbol", partial="search"),
    Operator("expect", None, shapes.of_first, binds="draws", partial="search", linear="first"),
    Operator(
        "first_order_variance", None, shapes.of_scalar_first, binds="design", partial="search"
    ),
    Operator("first_order_mean", 1, shapes.of_first, binds="design", partial="search"),
    # One of the draws that an expectation binds. It has no value of its own.
    Operator("draw", 3, smooth=False),
)
FUNCTIONS = tuple(operator.name for operator in _FUNCTIONS)
OPERATORS: Mapping[str, Operator] = MappingProxyType({o.name: o for o in (*_FUNCTIONS, *_OTHERS)})
