"""Typed trees to SymPy expressions, and back. Objects are built directly: no text is parsed.

A symbol of a row or group stands for its value at the current member of the enclosing sum, as in
the literature. SymPy has no matrix-valued sum, so sums over a sample are classes of their own.
"""

from collections.abc import Mapping
from fractions import Fraction
from functools import cache, lru_cache, partial, reduce
from itertools import accumulate
from typing import Any

import sympy
from sympy.matrices.expressions.matexpr import MatrixElement

from estimata.registry.errors import FormulaError
from estimata.registry.language.derivative import derivative, gradient
from estimata.registry.language.equations import jacobian
from estimata.registry.language.shapes import ONE, SCALAR
from estimata.registry.language.tree import (
    WHOLE,
    Node,
    Variable,
    constant,
    factors,
    is_indicator,
    make,
    variable,
)
from estimata.registry.records import models
from estimata.registry.records.catalogue import Family
from estimata.registry.unfolding.unfolder import Unfolder

Expression = Any
FUNCTIONS = {name: getattr(sympy, name) for name in ("sqrt", "log", "exp", "sin", "cos")}
# Left to itself, SymPy would write the real part of a symbol that may be complex.
FUNCTIONS["abs"] = partial(sympy.Abs, evaluate=False)
_ARGMAX, _DOUBLE_SUM = sympy.Function("argmax"), sympy.Function("double_sum")
_SOLVE = sympy.Function("solve", __dict__={"doit": lambda self, **_: self})
# Each takes its arguments, and then its two levels.
_OF_SAMPLES = {name: sympy.Function(name) for name in ("pairs", "partners", "quantile")}
_COMPARISONS = {
    relation: sympy.Function(name)
    for relation, name in zip(
        ("==", "<", "<=", ">", ">="),
        ("equal", "below", "at_most", "above", "at_least"),
        strict=True,
    )
}


class _EvaluatedOnce:
    """SymPy's printers evaluate a product at each level of nesting, so a term is asked often."""

    def doit(self, **hints: Any) -> Expression:
        return _evaluated(self, tuple(hints.items())) if hints.get("deep", True) else self


@lru_cache(maxsize=2048)
def _evaluated(term: Expression, hints: tuple[tuple[str, Any], ...]) -> Expression:
    # A root has no closed form, and SymPy would take minutes to find that out.
    return term if term.has(MatrixRoot, _SOLVE) else sympy.Basic.doit(term, **dict(hints))


class _OverSample(_EvaluatedOnce):
    """Its arguments are the summand, the indicators of the sample, and two levels."""

    args: tuple[Expression, ...]

    def _latex(self, printer: Any) -> str:
        if self not in (printed := vars(printer).setdefault("_sample_sums", {})):
            sample = r"\,".join(printer.parenthesize(factor, 50) for factor in self.args[1])
            term = printer.parenthesize(self.args[0], 45)
            printed[self] = rf"\left(\sum_{{{sample}}} {term}\right)"
        return str(printed[self])

    def _sympystr(self, printer: Any) -> str:
        return f"sum({printer.doprint(self.args[0])}, {printer.doprint(sympy.Mul(*self.args[1]))})"


class SampleSum(_OverSample, sympy.Expr):  # type: ignore[misc]
    is_commutative = True


class MatrixSampleSum(_OverSample, sympy.MatrixExpr):  # type: ignore[misc]
    @property
    def shape(self) -> Expression:
        return self.args[0].shape

    def _entry(self, i: Expression, j: Expression, **_: object) -> Expression:
        return SampleSum(self.args[0][i, j], *self.args[1:])


class MatrixRoot(_EvaluatedOnce, sympy.MatrixExpr):  # type: ignore[misc]
    """The value of its second argument, a column, at which its first is 0."""

    @property
    def shape(self) -> Expression:
        return self.args[1].shape

    def _entry(self, i: Expression, j: Expression, **_: object) -> Expression:
        return MatrixElement(self, i, j)

    def _latex(self, printer: Any) -> str:
        return rf"\operatorname{{solve}}\left({', '.join(map(printer.doprint, self.args))}\right)"

    def _sympystr(self, printer: Any) -> str:
        return f"solve({', '.join(map(printer.doprint, self.args))})"


def with_named_quantities(unfold: Unfolder) -> Unfolder:
    """An unfolder that stops at named quantities, so that they become symbols."""
    records = unfold.family.names.values()
    names = [r.name for r in records if isinstance(r, models.Quantity) and not r.takes]
    nodes = {name: unfold.formula(name) for name in names}
    return unfold.with_values(
        {
            n: variable(Variable(n, q.shape, q.depth))
            for n, q in nodes.items()
            if not is_indicator(q)
        }
    )


def _extent(blocks: tuple[str, ...]) -> Expression:
    sizes = (
        1 if name == ONE else sympy.Symbol(name, integer=True, positive=True) for name in blocks
    )
    return sympy.Add(*sizes)


def to_sympy(root: Node) -> Expression:
    done: dict[Node, Expression] = {}
    for node in root.walk():
        if node.op in _OF_SAMPLES and node.shape == SCALAR:
            levels = map(sympy.Integer, node.data)
            done[node] = _OF_SAMPLES[node.op](*(done[arg] for arg in node.args), *levels)
        elif node.op == "solve":
            unknown = to_sympy(variable(node.data))
            own = done[node.args[0]], unknown
            done[node] = _SOLVE(*own) if node.shape == SCALAR else MatrixRoot(*own)
        elif node.op in ("sum", "double_sum"):
            sample = sympy.Tuple(*(done[factor] for factor in factors(node.args[-1])))
            terms = [done[arg] for arg in node.args[:-1]]
            kind = SampleSum if node.shape == SCALAR else MatrixSampleSum
            levels = map(sympy.Integer, node.data)
            done[node] = (
                kind(*terms, sample, *levels) if node.op == "sum" else _DOUBLE_SUM(*terms, *sample)
            )
        else:
            done[node] = _convert(node, [done[arg] for arg in node.args])
    return done[root]


class _WithGradient:
    """SymPy's own derivative of a sum of scalars by a matrix is 0, without a word."""

    _root: Node
    args: tuple[Expression, ...]

    @property
    def func(self) -> Any:
        return type(self).__bases__[1]

    @property
    def _plain(self) -> Expression:
        return self.func(*self.args)

    def __eq__(self, other: object) -> bool:
        return bool(self._plain == getattr(other, "_plain", other))

    def __hash__(self) -> int:
        return hash(self._plain)

    def __reduce_ex__(self, protocol: object) -> Any:
        return self.func, self.args

    def diff(self, *symbols: Expression, **options: Any) -> Expression:
        first = symbols[0] if symbols else None
        matrix = first.parent if isinstance(first, MatrixElement) else first
        if not isinstance(matrix, sympy.MatrixSymbol):
            return self._plain.diff(*symbols, **options)
        named = [variable(own) for own in self._root.variables if own.name == matrix.name]
        slope = (
            to_sympy(gradient(self._root, named[0])).doit()
            if named
            else sympy.ZeroMatrix(*matrix.shape)
        )
        slope = slope[first.i, first.j] if first is not matrix and first else slope
        rest = [first, symbols[1] - 1] if symbols[1:] and isinstance(symbols[1], int) else []
        rest += symbols[1 + bool(rest) :]
        return slope.diff(*rest, **options) if rest else slope


@cache
def _kind_with_gradient(kind: Any) -> type:
    return type(kind.__name__, (_WithGradient, kind), {})


def differentiable(root: Node) -> Expression:
    """The expression, whose derivative by a matrix symbol is taken from the tree."""
    plain = to_sympy(root)
    if root.shape != SCALAR or not plain.args or all(v.shape == SCALAR for v in root.variables):
        return plain
    found = sympy.Basic.__new__(_kind_with_gradient(plain.func), *plain.args)
    found._root = root
    if isinstance(plain, sympy.Add | sympy.Mul | sympy.Pow):
        found.is_commutative = plain.is_commutative
    return found


def _as_matrix(expression: Expression) -> Expression:
    return expression if expression.is_Matrix else sympy.MatMul(expression, sympy.Identity(1))


def _sums_a_comparison(expression: Expression) -> bool:
    """In a condition, SymPy would move such a Piecewise out of its sum."""
    sums = expression.atoms(SampleSum, MatrixSampleSum, *_OF_SAMPLES.values())
    return any(own.has(sympy.Piecewise) for own in sums)


def _convert(node: Node, args: list[Expression]) -> Expression:
    matrix = node.shape != SCALAR
    times = sympy.MatMul if any(arg.is_Matrix for arg in args) else sympy.Mul
    match node.op:
        case "constant":
            return sympy.Rational(node.data.numerator, node.data.denominator)
        case "length":
            return _extent(node.data)
        case "zero":
            return sympy.ZeroMatrix(*map(_extent, node.shape))
        case "variable" if matrix:
            return sympy.MatrixSymbol(node.data.name, *map(_extent, node.shape))
        case "variable":
            return sympy.Symbol(node.data.name)
        case "+" | "-":
            second = args[1] if node.op == "+" else times(-1, args[1])
            return (sympy.MatAdd if matrix else sympy.Add)(args[0], second)
        case "neg":
            return times(-1, args[0])
        case "provided":
            return args[0]
        case "identity":
            return sympy.Identity(_extent(node.shape.rows))
        case "trace":
            return sympy.Trace(args[0]) if args[0].is_Matrix else args[0]
        case "*" | "@" | "when":
            product = times(*sorted(args, key=lambda arg: bool(arg.is_Matrix)))
            return MatrixElement(product, 0, 0) if product.is_Matrix and not matrix else product
        case "/":
            return times(1 / args[1], args[0])
        case "T":
            return sympy.Transpose(args[0]) if matrix else args[0]
        case "inv":
            return sympy.Inverse(args[0]) if matrix else 1 / args[0]
        case "stack":
            return sympy.BlockMatrix([[_as_matrix(arg)] for arg in args])
        case "block":
            start, stop = (_extent(node.args[0].shape.rows[:k]) for k in node.data)
            column = _as_matrix(args[0])
            return (
                sympy.MatrixSlice(column, (start, stop), (0, 1))
                if matrix
                else MatrixElement(column, start, 0)
            )
        case "integer_power" | "power":
            return sympy.Pow(args[0], args[1] if args[1:] else sympy.Integer(node.data))
        case "function":
            return FUNCTIONS[node.data](args[0])
        case "max":
            return sympy.Max(*args, evaluate=False)
        case "compare" if any(map(_sums_a_comparison, args)):
            return _COMPARISONS[node.data](*args)
        case "compare":
            return sympy.Piecewise(
                (1, sympy.Rel(*args, node.data, evaluate=False)), (0, True), evaluate=False
            )
        case "argmax":
            return _ARGMAX(args[0], sympy.Symbol(node.data.name))
        case "other" | "pairs" | "partners" | "expect" | "draw":
            return sympy.Function(node.op)(*args)
    raise node.operator.no_rule("its SymPy form")


def from_sympy(expression: Expression, family: Family) -> Node:
    """The tree of an unfolded expression, as SymPy has arranged it."""
    return _Reader(family.variables).read(expression)


class _Reader:
    def __init__(self, variables: Mapping[str, Variable]) -> None:
        self._variables = variables
        self._known: dict[Expression, Node] = {}

    def read(self, expression: Expression) -> Node:
        if expression not in self._known:
            self._known[expression] = self._read(expression)
        return self._known[expression]

    def _mask(self, indicators: Expression) -> Node:
        nodes = map(self.read, indicators)
        masks = [n if is_indicator(n) else make("compare", n, constant(0), data=">") for n in nodes]
        return reduce(_times, masks)

    def _block(self, column: Node, start: Expression, stop: Expression) -> Node:
        ends = list(accumulate((_extent((name,)) for name in column.shape.rows), initial=0))
        return make("block", column, data=(ends.index(start), ends.index(stop)))

    def _read(self, e: Expression) -> Node:
        if e.is_Rational:
            return constant(Fraction(e.p, e.q))
        if isinstance(e, sympy.Symbol | sympy.MatrixSymbol):
            is_dimension = isinstance(e, sympy.Symbol) and e.is_integer
            return (
                make("length", data=(e.name,))
                if is_dimension
                else variable(self._variables[e.name])
            )
        if isinstance(e, sympy.Identity):
            return constant(1)
        if isinstance(e, _OverSample):
            return make(
                "sum", self.read(e.args[0]), self._mask(e.args[1]), data=tuple(map(int, e.args[2:]))
            )
        if e.func == _DOUBLE_SUM:
            return make(
                "double_sum",
                *map(self.read, e.args[:2]),
                self._mask(e.args[2:]),
                data=(self.read(e.args[0]).depth, WHOLE),
            )
        if e.func in _OF_SAMPLES.values():
            *terms, mask, over, per = e.args
            args = (*map(self.read, terms), self._mask(sympy.Mul.make_args(mask)))
            return make(e.func.__name__, *args, data=(int(over), int(per)))
        if e.func in (_SOLVE, MatrixRoot):
            function, unknown = map(self.read, e.args)
            return make("solve", function, jacobian(function, unknown.data), data=unknown.data)
        if isinstance(e, MatrixElement):
            parent = self.read(e.parent)
            return parent if parent.shape == SCALAR else self._block(parent, e.i, e.i + 1)
        if isinstance(e, sympy.MatrixSlice):
            return self._block(self.read(e.parent), *e.rowslice[:2])
        if isinstance(e, sympy.BlockMatrix):
            return make("stack", *map(self.read, e.blocks))
        for relation in (sign for sign, own in _COMPARISONS.items() if e.func == own):
            return make("compare", *map(self.read, e.args), data=relation)
        if isinstance(e, sympy.Piecewise):
            condition = e.args[0].cond
            return make("compare", *map(self.read, condition.args), data=condition.rel_op)
        if isinstance(e, sympy.Inverse | sympy.Transpose):
            return make("inv" if e.is_Inverse else "T", self.read(e.arg))
        return self._operation(e, [self.read(arg) for arg in e.args])

    def _operation(self, e: Expression, args: list[Node]) -> Node:
        if isinstance(e, sympy.Add):
            return reduce(lambda a, b: make("+", a, b), args)
        if isinstance(e, sympy.Mul):
            return reduce(_times, args)
        if isinstance(e, sympy.Pow):
            return (
                make("integer_power", args[0], data=int(e.exp))
                if e.exp.is_Integer
                else make("power", *args)
            )
        if e.func == _ARGMAX:
            return make("argmax", args[0], derivative(*args), data=args[1].data)
        if e is sympy.E:
            return make("function", constant(1), data="exp")
        if (name := e.func.__name__.lower()) in FUNCTIONS:
            return make("function", *args, data=name)
        if e.func.__name__ in ("Max", "Trace", "other"):
            return make(e.func.__name__.lower(), *args)
        raise FormulaError(f"SymPy's {e.func.__name__} has no counterpart in the formula language")


def _times(left: Node, right: Node) -> Node:
    return make("*" if SCALAR in (left.shape, right.shape) else "@", left, right)
