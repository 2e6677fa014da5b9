"""Formula text to a syntax tree in the author's order, and back. Nothing is evaluated."""

import ast
import re
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from estimata.registry import quotas
from estimata.registry.errors import FormulaError
from estimata.registry.language.operators import FUNCTIONS


class Syntax(NamedTuple):
    """`kind` is number, name, call, keyword, neg, T, or an operator such as `+` or `<=`."""

    kind: str
    text: str = ""
    args: tuple["Syntax", ...] = ()

    def walk(self) -> Iterator["Syntax"]:
        pending = [self]
        while pending:
            yield (node := pending.pop())
            pending += reversed(node.args)

    def names(self) -> list[str]:
        found = []
        for node in self.walk():
            found += [node.text] * (node.kind in ("name", "call"))
            if node[:2] == ("call", "where"):
                found += [arg.text for arg in node.args if arg.kind == "keyword"]
        return found

    def __str__(self) -> str:
        if self.kind in ("number", "name"):
            return self.text
        if self.kind == "call":
            return f"{self.text}({', '.join(map(str, self.args))})"
        if self.kind == "keyword":
            return f"{self.text}={self.args[0]}"
        rank = precedence(self)
        if self.kind == "neg":
            return "-" + _bracketed(self.args[0], rank)
        if self.kind == "T":
            # A number would take the point as its own.
            return _bracketed(self.args[0], rank + (self.args[0].kind == "number")) + ".T"
        left = _bracketed(self.args[0], rank + (self.kind == "**" or not rank))
        gap = "" if self.kind == "**" else " "
        return f"{left}{gap}{self.kind}{gap}{_bracketed(self.args[1], rank + 1)}"


RELATIONS = ("==", "<=", "<", ">=", ">")
# Each built-in with its least and greatest number of arguments.
RESERVED = dict.fromkeys((*FUNCTIONS, "inv", "length"), (1, 1)) | {
    "sum": (2, 2),
    "double_sum": (3, 3),
    "stack": (2, 12),
    "block": (2, 2),
    "max": (2, 2),
    "argmax": (2, 2),
    "derivative": (2, 2),
    "expect": (1, 3),
    "where": (1, 1),
}
# Format 1 left these names free, so a family's own name hides them.
BUILT_INS = RESERVED | {"trace": (1, 1), "pairs": (2, 2), "other": (1, 1)}
BUILT_INS |= {"variance_of": (1, 1), "covariance_of": (2, 2), "solve": (2, 2), "quantile": (3, 3)}
# These are worked out from the design. The first ones hold as the sample grows.
ASYMPTOTIC = ("limit", "first_order_variance", "first_order_mean")
VARIANCES = ("linearised", "corrected", "jackknife")
VARIANCE_KINDS = {f"{kind}_variance": kind for kind in VARIANCES}
DERIVED = (*ASYMPTOTIC, "estimated_variance", *VARIANCE_KINDS)
BUILT_INS |= dict.fromkeys(DERIVED, (1, 1))
# These evaluate their first argument with some symbols changed.
EXPECTATIONS = ("expect", "variance_of", "covariance_of")
BINDERS = frozenset(("where", "derivative", "argmax", "solve", *EXPECTATIONS)) | {
    "estimated_variance",
    "linearised_variance",
}
_PRECEDENCE = dict.fromkeys(RELATIONS, 0) | {"+": 1, "-": 1, "*": 2, "/": 2, "@": 2}
_PRECEDENCE |= {"neg": 3, "**": 4}
_OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.MatMult: "@",
    ast.Pow: "**",
    ast.Eq: "==",
    ast.LtE: "<=",
    ast.Lt: "<",
    ast.GtE: ">=",
    ast.Gt: ">",
}
# Ids hold words such as `global` that Python reserves, so a dotted id is parsed as one name.
_DOT = "\N{MIDDLE DOT}"
_NUMBER = "n"
_TOKEN = re.compile(r"[A-Za-z_]\w*(?:\.[A-Za-z_]\w*)*|(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?\w*")
_DECIMAL = re.compile(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d\d?)?")
# Python's stack may run out in a short formula, when many definitions lead to it.
TOO_DEEP = "the formula, with its definitions written out, passes the depth limit. Nest it less."
_ALLOWED = "A formula has names, numbers, + - * / @ **, .T, comparisons and calls."


def call(name: str, *args: Syntax) -> Syntax:
    return Syntax("call", name, args)


def precedence(node: Syntax) -> int:
    return _PRECEDENCE.get(node.kind, 5)


def _bracketed(node: Syntax, rank: int) -> str:
    return f"({node})" if precedence(node) < rank else str(node)


@lru_cache(maxsize=1024)
def _fraction(text: str) -> Fraction:
    return Fraction(text)


def number(node: Syntax) -> Fraction:
    return _fraction(node.text)


@lru_cache(maxsize=8192)
def parse(text: str) -> Syntax:
    if len(text) > quotas.FORMULA_CHARACTERS:
        raise FormulaError(
            f"the formula has {len(text)} characters; the limit is {quotas.FORMULA_CHARACTERS}. "
            "Name its parts as quantities."
        )
    line = " ".join(text.split())
    if stray := re.search(r"[^A-Za-z0-9_ +\-*/@().,<>=]", line):
        hint = "Write a power as x**2." if stray[0] == "^" else _ALLOWED
        raise FormulaError(f"{stray[0]!r} at character {stray.start() + 1} is not allowed. {hint}")
    try:
        body = ast.parse(_TOKEN.sub(_protect, line), mode="eval").body
    except (RecursionError, MemoryError):
        raise FormulaError(TOO_DEEP) from None
    except SyntaxError as error:
        reason = error.msg.split(".")[0]
        raise FormulaError(f"cannot read {line[:80]!r}: {reason}. {_ALLOWED}") from None
    return _convert(body, 0)


def _protect(token: re.Match[str]) -> str:
    """Names and numbers both pass as identifiers, so that decimals stay exact."""
    text = token[0]
    if text[0] not in "0123456789.":
        return text.replace(".", _DOT) if text == "T" else "_" + text.replace(".", _DOT)
    if not _DECIMAL.fullmatch(text) or len(text) > quotas.NUMBER_DIGITS:
        raise FormulaError(
            f"{text[:40]!r} is not a number of at most {quotas.NUMBER_DIGITS} characters. "
            "Write numbers as 2, 0.25 or 1/3, and products with *."
        )
    # The space keeps `.5` from joining the number or name before it.
    return " " * bool(token.start()) + _NUMBER + text.encode().hex()


def _name(identifier: str) -> Syntax:
    words = identifier.removeprefix("_").split(_DOT)
    transposes = 0
    while len(words) > 1 and words[-1] == "T":
        words.pop()
        transposes += 1
    node = Syntax("name", ".".join(words))
    return Syntax("T", args=(node,)) if transposes % 2 else node


def _convert(node: ast.expr, depth: int) -> Syntax:
    if depth > quotas.NESTING:
        raise FormulaError(
            f"the formula is nested more than {quotas.NESTING} operations deep, the limit. "
            "Name its parts as quantities."
        )

    def children(*nodes: ast.expr) -> tuple[Syntax, ...]:
        return tuple(_convert(child, depth + 1) for child in nodes)

    match node:
        case ast.Name(id=identifier) if identifier.startswith(_NUMBER):
            return Syntax("number", bytes.fromhex(identifier[1:]).decode())
        case ast.Name(id=identifier):
            return _name(identifier)
        case ast.Attribute(value=value, attr=attr) if set(attr.split(_DOT)) <= {"T", "_T"}:
            inner = children(value)
            if attr.count(_DOT) % 2:
                return inner[0]
            return inner[0].args[0] if inner[0].kind == "T" else Syntax("T", args=inner)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return Syntax("neg", args=children(operand))
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return children(operand)[0]
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return Syntax(_OPERATORS[type(op)], args=children(left, right))
        case ast.Compare(left=left, ops=[relation], comparators=[right]):
            return Syntax(_OPERATORS[type(relation)], args=children(left, right))
        case ast.Compare():
            raise FormulaError("a chain of comparisons is not allowed. State them one by one.")
        case ast.Call(func=ast.Name(id=identifier), args=args, keywords=keywords) if all(
            name and not name.startswith(_NUMBER) and not name.endswith(_DOT + "T")
            for name in (identifier, *(k.arg for k in keywords))
        ):
            named = tuple(
                Syntax("keyword", _name(keyword.arg or "").text, children(keyword.value))
                for keyword in keywords
            )
            return Syntax("call", _name(identifier).text, children(*args) + named)
    if isinstance(node, ast.Call):
        raise FormulaError("only a name can be called. A product needs * or @.")
    raise FormulaError(f"{type(node).__name__} is not part of the formula language. {_ALLOWED}")


def derived_by(text: str) -> str:
    """The function that works the whole formula out from the design, if one does."""
    syntax = parse(text or "0")
    return syntax.text if syntax.kind == "call" and syntax.text in DERIVED else ""


def marked(first: Syntax, second: Syntax) -> Syntax:
    """The first formula, with each smallest term that differs from the second inside a mark."""
    if first == second:
        return first
    if first[:2] != second[:2] or len(first.args) != len(second.args):
        return Syntax("mark", args=(first,))
    return first._replace(args=tuple(map(marked, first.args, second.args)))


def differences(first: Syntax, second: Syntax) -> list[tuple[Syntax, Syntax]]:
    """The smallest pairs of terms in which two formulas differ."""
    sides = (marked(first, second), marked(second, first))
    terms = ([node.args[0] for node in side.walk() if node.kind == "mark"] for side in sides)
    return list(dict.fromkeys(zip(*terms, strict=True)))


def has_value(name: str, *, of_entry: bool, in_definition: bool) -> bool:
    """Whether a call about large samples stands for its result in the population at hand.

    So `target = "limit(estimate)"` names a number. In a statement the call follows the sequence.
    """
    return name in ASYMPTOTIC and (of_entry or (in_definition and name == "limit"))
