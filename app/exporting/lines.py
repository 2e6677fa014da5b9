"""A typed tree as lines of code, one for each named quantity.

    sum(N * mean(y, s, per=stratum), stratum)  becomes
    sum_of(N * mean_of(y, s, per=by_stratum), every_stratum)

Every value that varies has one element for each row, so no formula needs an index. A set marks one
row of each of its units. A matrix that varies is an array whose first index is the row.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

from estimata.exporting.languages import Language
from estimata.registry.errors import InputError
from estimata.registry.language.shapes import ONE, SCALAR
from estimata.registry.language.syntax import Syntax, call
from estimata.registry.language.tree import WHOLE, Node, Variable, constant, is_indicator, variable
from estimata.registry.records.catalogue import Family
from estimata.registry.unfolding.index_sets import IndexSet
from estimata.registry.unfolding.indices import indices_of

_NO_CODE = {
    "argmax": "it maximises a function by search",
    "expect": "it holds an expectation, which no sample gives",
    "double_sum": "it takes a table of joint probabilities in a family with flags of its own",
}
_WORTH_A_NAME = 7


class Line(NamedTuple):
    """Without a name it is a check."""

    name: str
    code: str
    remark: str = ""


def name(text: str) -> Syntax:
    return Syntax("name", text)


def keyword(key: str, value: Syntax) -> Syntax:
    return Syntax("keyword", key, (value,))


def _is_count(node: Node, like: Node) -> bool:
    return node.op == "sum" and node.data == like.data and node.args == (constant(1), like.args[1])


def _mean_of(node: Node) -> Node | None:
    """The sum of which it is the mean."""
    is_mean = node.op == "/" and node.args[0].op == "sum" and _is_count(*node.args[::-1])
    return node.args[0] if is_mean and node.shape == SCALAR else None


def _centred(node: Node, like: Node) -> Node | None:
    total = _mean_of(node.args[1]) if node.op == "-" else None
    is_own = total and total.data == like.data and total.args == (node.args[0], like.args[1])
    return node.args[0] if is_own else None


def _statistic(node: Node) -> tuple[str, Node, list[Node]] | None:
    """The library's name for it, the sum that gives its range, and its values."""
    if node.op == "sum" and node.shape == SCALAR:
        is_count = node.args[0] is constant(1)
        return ("size_of", node, []) if is_count else ("sum_of", node, [node.args[0]])
    if total := _mean_of(node):
        return "mean_of", total, [total.args[0]]
    if node.op != "/" or node.shape != SCALAR:
        return None
    total, less = node.args
    if total.op != "sum" or less.op != "-" or less.args[1] is not constant(1):
        return None
    body = total.args[0]
    if not (_is_count(less.args[0], total) and body.op == "@" and body.args[1].op == "T"):
        return None
    first, second = (_centred(own, total) for own in (body.args[0], body.args[1].args[0]))
    if first is None or second is None:
        return None
    return ("var_of", total, [first]) if first is second else ("cov_of", total, [first, second])


class Coder:
    """`labels` has the names and meanings of terms and sets. `symbol` writes what the data give."""

    def __init__(
        self,
        family: Family,
        language: Language,
        labels: Mapping[Node | IndexSet, tuple[str, str]],
        symbol: Callable[["Coder", Variable], Syntax],
        taken: Sequence[str],
    ) -> None:
        self.family, self.language, self._labels, self._symbol = family, language, labels, symbol
        self.lines: list[Line] = []
        self._taken = {*language.reserved, *taken, *map(self.groups_name, family.levels)}
        self._known: dict[object, Syntax] = {}
        self._uses: Counter[Node] = Counter()
        self._unknowns: dict[Variable, Syntax] = {}  # of the equations that are being written

    @staticmethod
    def groups_name(level: str) -> str:
        return f"by_{level}"

    def groups(self, depth: int) -> Syntax:
        return name(self.groups_name(self.family.levels[depth - 1]))

    def _free(self, wish: str) -> str:
        wish = wish.replace(".", "_").lstrip("_")
        free = (own for k in range(1, 9999) if (own := wish + f"_{k}" * (k > 1)) not in self._taken)
        self._taken.add(found := next(free))
        return found

    def define(self, wish: str, code: Syntax, remark: str = "") -> Syntax:
        self.lines.append(Line(found := self._free(wish), self.language.formula(code), remark))
        return name(found)

    def once(self, key: object, wish: str, code: Callable[[], Syntax], remark: str = "") -> Syntax:
        if key not in self._known:
            self._known[key] = self.define(wish, code(), remark)
        return self._known[key]

    def expect(self, roots: Sequence[Node]) -> None:
        """Counts how often each term is used, so that a long one is worked out once."""
        pending = list(roots)
        while pending:
            self._uses[node := pending.pop()] += 1
            if self._uses[node] == 1:
                found = _statistic(node)
                pending += [*found[2], found[1].args[1]] if found else node.args

    def term(self, node: Node) -> Syntax:
        if node.op == "variable":
            if node.data in self._unknowns:
                return self._unknowns[node.data]
            if node not in self._known:
                self._known[node] = self._symbol(self, node.data)
            return self._known[node]
        is_cheap = node.op == "T" or is_indicator(node) or _is_count(node, node)
        is_shared = self._uses[node] > 1 and node.size >= _WORTH_A_NAME and not is_cheap
        if node.args and (node in self._labels or is_shared):
            wish, meaning = self._labels.get(node, ("inverted" if node.op == "inv" else "term", ""))
            if held := [own for symbol, own in self._unknowns.items() if symbol in node.variables]:
                function = self.once(
                    (node, *held),
                    wish,
                    lambda: self.language.function(held, self._written(node)),
                    meaning,
                )
                return call(function.text, *held)
            return self.once(node, wish, lambda: self._written(node), meaning)
        return self._written(node)

    def _root(self, node: Node) -> Syntax:
        """What depends on the unknown is a function of it."""
        symbol, outer = node.data, self._unknowns
        if (key := ("unknown", symbol)) not in self._known:
            self._known[key] = name(self._free(symbol.name))
        self._unknowns = {**outer, symbol: (unknown := self._known[key])}
        parts = [self.language.function([unknown], self.term(arg)) for arg in node.args]
        self._unknowns = outer
        if node.variables.isdisjoint(outer):
            parts = [*map(self.define, ("equation", "its_derivative"), parts)]
        start = self._written(constant(symbol.start))
        if node.shape != SCALAR:
            zeros = call("zero_matrix", *map(self._extent, node.shape))
            start = Syntax("+", args=(zeros, start)) if symbol.start else zeros
        ends = ((key, getattr(symbol, key)) for key in ("low", "high"))
        bounds = (keyword(k, self._written(constant(end))) for k, end in ends if end is not None)
        return call("root_of", *parts, start, *bounds)

    def members(self, mask: Node, over: int) -> Syntax:
        """One row of each unit of the level that has the mask."""
        level, key = self.family.levels[over - 1], IndexSet(mask, over, WHOLE)
        spans, _, conditions = indices_of(self.family).extent(mask, over, over - 1)
        draw = None if conditions else spans[0].draw
        plain = (draw.name if draw else "members" if conditions else f"every_{level}", "")
        wish, meaning = self._labels.get(key, plain)
        meaning *= not (self.family.is_declared and wish in self.family.draws)  # the head has it

        def code() -> Syntax:
            marks = self.term(mask)
            return call("one_row_of_each", self.groups(over), *[marks] * (marks.text != "1"))

        return self.once(key, wish, code, meaning)

    def _range(self, total: Node) -> Iterator[Syntax]:
        over, per = total.data
        yield self.members(total.args[-1], over)
        yield from [keyword("per", self.groups(per))] * bool(per)

    def _function(self, function: str, *args: Syntax) -> Syntax:
        in_r = {"maximum": "pmax", "where": "ifelse"}.get(function, function)
        return call(in_r if self.language.is_r else f"np.{function}", *args)

    def _written(self, node: Node) -> Syntax:
        if found := _statistic(node):
            return call(found[0], *map(self.term, found[2]), *self._range(found[1]))
        match node.op:
            case "constant":
                top, bottom = (Syntax("number", str(abs(k))) for k in node.data.as_integer_ratio())
                own = top if bottom.text == "1" else Syntax("/", args=(top, bottom))
                return Syntax("neg", args=(own,)) if node.data < 0 else own
            case "length":
                return self._extent(node.data)
            case "provided":
                return self.term(node.args[0])
            case "sum":
                return call("matrix_sum", self.term(node.args[0]), *self._range(node))
            case "pairs" if node.shape == SCALAR:
                return call("pair_sum", self._of_first(node.args[0]), *self._range(node))
            case "partners" if node.shape == SCALAR:
                return call("partner_sum", self._of_first(node.args[0]), *self._range(node))
            case "quantile":
                share, values, weights = map(self.term, node.args[:3])
                return call("quantile_of", values, share, weights, *self._range(node))
            case "solve":
                return self._root(node)
            case "other" if node.shape == SCALAR:
                return call("of_second", self.term(node.args[0]), self.groups(node.depth or 1))
        if node.op in _NO_CODE or (node.paired and any(a.shape != SCALAR for a in node.args)):
            raise InputError(_NO_CODE.get(node.op, "it has a matrix for each pair of units"))
        if all(own.shape == SCALAR for own in (node, *node.args)):
            return self._of_scalars(
                node, [*map(self._of_first if node.paired else self.term, node.args)]
            )
        return self._of_matrices(node)

    def _of_first(self, node: Node) -> Syntax:
        """In a table of pairs, a unit's own value fills its row."""
        return (
            call("of_first", self.term(node)) if node.depth and not node.paired else self.term(node)
        )

    def _of_scalars(self, node: Node, args: list[Syntax]) -> Syntax:
        one = Syntax("number", "1")
        match node.op:
            case "*" | "@" if one in args:
                return args[args[0] == one]
            case "+" | "-" | "*" | "/" | "neg":
                return Syntax(node.op, args=tuple(args))
            case "@":
                return (
                    Syntax("**", args=(args[0], Syntax("number", "2")))
                    if args[0] == args[1]
                    else Syntax("*", args=tuple(args))
                )
            case "T" | "trace" | "stack" | "block":
                return args[0]
            case "inv":
                return Syntax("/", args=(one, args[0]))
            case "zero" | "identity":
                return Syntax("number", str(int(node.op == "identity")))
            case "integer_power":
                return Syntax("**", args=(args[0], self._written(constant(node.data))))
            case "power":
                return Syntax("**", args=tuple(args))
            case "compare":
                own = Syntax(node.data, args=tuple(args))
                return (
                    own if self.language.is_r else Syntax("*", args=(Syntax("number", "1.0"), own))
                )
            case "function":
                return self._function(node.data, *args)
            case "max":
                return self._function("maximum", *args)
            case "when":
                return args[0] if args[1] == one else call("only_where", *args[::-1])
        raise InputError(f"{node.op} has no code")

    def _extent(self, blocks: Sequence[str]) -> Syntax:
        def length(dimension: str) -> Syntax:
            if dimension == ONE:
                return Syntax("number", "1")
            vectors = (v for v in self.family.variables.values() if v.shape.rows == (dimension,))
            vector = min(vectors, key=lambda own: not self._uses[variable(own)])
            return call("length_of", self.term(variable(vector)))

        return reduce(lambda a, b: Syntax("+", args=(a, b)), map(length, blocks or [ONE]))

    def _matrix(self, node: Node) -> Syntax:
        function = "matrix" if self.language.is_r and not node.depth else "as_matrix"
        return call(function, self.term(node)) if node.shape == SCALAR else self.term(node)

    def _elementwise(self, op: str, node: Node) -> Syntax:
        """R spreads no matrix over the rows by itself, and NumPy no row's number over a matrix."""

        def operand(arg: Node) -> Syntax:
            if self.language.is_r and arg.shape != SCALAR and node.depth and not arg.depth:
                return call("for_each_row", self.term(arg), self.groups(1))
            is_spread = not self.language.is_r and arg.shape == SCALAR and arg.depth
            return self._matrix(arg) if is_spread else self.term(arg)

        args = tuple(map(operand, node.args))
        return call("only_where", *args[::-1]) if op == "when" else Syntax(op, args=args)

    def _of_matrices(self, node: Node) -> Syntax:
        first = node.args[0] if node.args else node
        match node.op:
            case "+" | "-" | "*" | "/" | "neg" | "when":
                return self._elementwise(node.op, node)
            case "@" if SCALAR in (first.shape, node.args[1].shape):
                return self._elementwise("*", node)
            case "@":
                args = tuple(map(self.term, node.args))
                found = (
                    call("product", *args)
                    if self.language.is_r and node.depth
                    else Syntax("@", args=args)
                )
            case "T":
                return call("transposed", self.term(first))
            case "inv":
                return call(
                    "inverse", self.term(first), *[self.groups(node.depth)] * bool(node.depth)
                )
            case "trace":
                return call("trace_of", self.term(first))
            case "zero" | "identity":
                return call(f"{node.op}_matrix", *map(self._extent, node.shape))
            case "stack":
                return call("stacked", *map(self._matrix, node.args))
            case "bordered":
                corner, column, last = map(self._matrix, node.args)
                sides = (
                    call("stacked", corner, call("transposed", column)),
                    call("stacked", column, last),
                )
                return call("stacked", *(call("transposed", own) for own in sides))
            case "block":
                start, stop = node.data
                before = self._extent(first.shape.rows[:start]) if start else Syntax("number", "0")
                found = call(
                    "block_of", self.term(first), before, self._extent(first.shape.rows[start:stop])
                )
            case _:
                raise InputError(f"{node.op} of matrices has no code")
        return call("as_number", found) if node.shape == SCALAR else found
