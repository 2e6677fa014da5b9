"""The root of an estimating equation, as a tree that carries its matrix of derivatives.

    solve(sum(x * (y - exp(x.T @ b)), s), b)  has the matrix  -sum(exp(x.T @ b) * x @ x.T, s)

An equation that is linear in an unbounded parameter is written out, and needs no search.
"""

from estimata.registry.errors import FormulaError, NoRule
from estimata.registry.language.derivative import gradient, matrix_product
from estimata.registry.language.rewrite import substitute, tidy
from estimata.registry.language.shapes import ONE, SCALAR, Shape
from estimata.registry.language.tree import WHOLE, Node, Variable, constant, make, variable, zero


def solved(function: Node, symbol: Variable) -> Node:
    name = symbol.name
    if function.depth != WHOLE or function.paired:
        raise FormulaError("solve needs a statistic, not a value per unit. Sum it first.")
    if function.shape != symbol.shape:
        raise FormulaError(
            f"solve needs as many equations as unknowns, but the function is {function.shape} and "
            f"{name} is {symbol.shape}."
        )
    if symbol not in function.variables:
        raise FormulaError(f"the function does not depend on {name}, so it cannot be solved for it")
    try:
        return root_of(function, jacobian(function, symbol), symbol)
    except NoRule as error:
        raise FormulaError(
            f"solve needs a function with a derivative in {name}: {error.reason}. For the value at "
            "which a share is reached, write quantile(y, p, s)."
        ) from None


def root_of(function: Node, slopes: Node, symbol: Variable) -> Node:
    if symbol in slopes.variables or symbol.low is not None or symbol.high is not None:
        return make("solve", function, slopes, data=symbol)
    offset = substitute(function, {variable(symbol): zero(symbol.shape)})
    if symbol.shape == SCALAR:
        return make("/", offset, tidy("neg", slopes))
    return make("@", make("inv", tidy("neg", slopes)), offset)


def at_root(root: Node, index: int = 0) -> Node:
    """The function, or with 1 its derivatives, at the root."""
    return substitute(root.args[index], {variable(root.data): root})


def jacobian(function: Node, symbol: Variable) -> Node:
    if symbol.shape == SCALAR:
        return gradient(function, variable(symbol), corners=True)
    weights = Variable("_weights", symbol.shape)
    mixed = make("@", make("T", variable(weights)), function)
    return _turned(_coefficient(gradient(mixed, variable(symbol), corners=True), weights))


def _turned(node: Node) -> Node:
    """The transpose, moved inward as far as it goes, so that a symmetric sum stays as it is."""
    if node.shape == SCALAR or node.op == "identity":
        return node
    match node.op:
        case "@":
            return tidy("@", *map(_turned, node.args[::-1]))
        case "+" | "-" | "neg" | "*" | "/" | "sum" | "pairs" | "partners" | "when":
            return tidy(node.op, *map(_turned, node.args), data=node.data)
    return tidy("T", node)


def _coefficient(node: Node, weights: Variable) -> Node:
    """The matrix M with node == M @ weights. A row is read as its column."""
    rows = node.shape.rows if node.shape.cols == (ONE,) else node.shape.cols
    if weights not in node.variables:
        return zero(Shape(rows, weights.shape.rows))
    if (ONE,) not in node.shape:
        raise NoRule("a matrix in it depends on the unknown in a way that has no rule")
    if node.op == "variable":
        return make("identity", data=Shape(rows, rows))
    first, last = node.args[0], node.args[-1]
    own, other = (first, last) if weights in first.variables else (last, first)
    match node.op:
        case "T":
            return _coefficient(first, weights)
        case "+" | "-" | "neg" | "other":
            return tidy(node.op, *(_coefficient(arg, weights) for arg in node.args))
        case "/" | "sum" | "pairs" | "partners" | "when":
            return tidy(node.op, _coefficient(first, weights), last, data=node.data)
        case "*" | "@" if other.shape == SCALAR:
            return tidy("*", other, _coefficient(own, weights))
        case "*" | "@":
            is_turned = other.shape.cols != (ONE,) if own.shape == SCALAR else own is first
            return _product(tidy("T", other) if is_turned else other, _coefficient(own, weights))
    raise node.operator.no_rule("a matrix of derivatives")


def _product(left: Node, right: Node) -> Node:
    """Scalars stay in front of an outer product, where the sums of NumPy look for them."""
    if right.op == "identity":
        return left
    if right.op == "neg":
        return tidy("neg", _product(left, right.args[0]))
    if right.op == "/":
        return tidy("/", _product(left, right.args[0]), right.args[1])
    if right.op == "*" and right.args[0].shape == SCALAR:
        return tidy("*", right.args[0], _product(left, right.args[1]))
    return left if right is constant(1) else matrix_product(left, right)
