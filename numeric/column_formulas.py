"""Plain elementwise arithmetic on named columns, for model formulas and simulated surfaces."""

from collections.abc import Callable, Collection

import numpy as np

from estimata.numeric.dataset import Array
from estimata.registry.errors import FormulaError
from estimata.registry.language.syntax import Syntax

_OPERATORS: dict[str, Callable[..., Array]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "neg": np.negative,
}


def calculate(
    syntax: Syntax, column: Callable[[str], Array | None], functions: Collection[str]
) -> Array:
    """`functions` are names of NumPy functions of one argument; `I` is the identity."""
    if syntax.kind == "number":
        return np.array(float(syntax.text))
    if syntax.kind == "name" and (values := column(syntax.text)) is not None:
        return values
    operation = _OPERATORS.get(syntax.kind)
    if syntax.kind == "call" and syntax.text in functions and len(syntax.args) == 1:
        operation = np.positive if syntax.text == "I" else getattr(np, syntax.text)
    if operation is None:
        raise FormulaError(
            f"cannot compute {syntax}: use the columns, + - * / ** and {', '.join(functions)}"
        )
    with np.errstate(all="ignore"):
        return operation(*(calculate(arg, column, functions) for arg in syntax.args))
