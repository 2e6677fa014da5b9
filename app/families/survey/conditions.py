"""Reads `--where`: comparisons of columns with numbers, labels or each other. Nothing is run."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimata.files.table import Labels, Mask, Table
from estimata.numeric.dataset import Array
from estimata.registry import quotas
from estimata.registry.errors import InputError, first_few, suggest
from estimata.registry.language.rewrite import COMPARISONS

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.]))
    |(?P<label>"[^"]*"|'[^']*')|(?P<column>`[^`]+`)
    |(?P<sign>[<>=!~]=|&&|\|\||%in%|[<>=!~&|(),\[\]])|(?P<word>\w[\w.]*))""",
    re.VERBOSE,
)
_SIGNS = {"&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "~": "not", "%in%": "in"}
_SIGNS |= {"=": "==", "~=": "!=", "[": "(", "]": ")"} | {w: w for w in ("and", "or", "not", "in")}
_TRUTHS = {"true": 1.0, "false": 0.0}
_FORMS = """Write comparisons such as age >= 18, sex == 'female' or zone in ('east', 'west'), \
joined by and, or and not."""
# A row meets a condition (1), fails it (0), or lacks a value that would decide.
_OPEN = 0.5


class _Token(NamedTuple):
    kind: str
    text: str


def rows_where(text: str, table: Table) -> tuple[Mask, Mask]:
    """The rows that meet the condition, and those for which a missing value leaves it open."""
    if len(text) > quotas.FORMULA_CHARACTERS:
        raise InputError(f"--where is longer than {quotas.FORMULA_CHARACTERS:,} characters.")
    truth = np.broadcast_to(_Condition(text, table).whole(), len(table))
    if not (truth == 1).any():
        raise InputError(f"--where {text!r} keeps no row of {table.name}. Check its values.")
    return truth == 1, truth == _OPEN


class _Condition:
    def __init__(self, text: str, table: Table) -> None:
        self._text, self._table, self._tokens, self._depth = text, table, list[_Token](), 0
        rest = text.rstrip()
        while rest:
            if not (found := _TOKEN.match(rest)):
                raise self._fault(f"cannot read {rest.strip()[:20]!r}")
            kind, own, rest = found.lastgroup or "", found[0].strip(), rest[found.end() :]
            if kind == "sign" or (kind == "word" and own.lower() in _SIGNS):
                kind, own = "sign", _SIGNS.get(own.lower(), own)
            self._tokens.append(_Token(kind, own[1:-1] if kind in ("label", "column") else own))

    def _fault(self, reason: str) -> InputError:
        return InputError(f"--where {self._text[:80]!r}: {reason}. {_FORMS}")

    def _takes(self, *signs: str) -> str:
        is_next = self._tokens and self._tokens[0].kind == "sign" and self._tokens[0].text in signs
        return self._tokens.pop(0).text if is_next else ""

    def _needs(self, sign: str) -> None:
        if not self._takes(sign):
            raise self._fault(f"{sign} is missing")

    def whole(self) -> Array:
        truth = self._either()
        if self._tokens:
            raise self._fault(f"{self._tokens[0].text!r} is out of place")
        return truth

    def _joined(self, sign: str, join: Callable[..., Array], part: Callable[[], Array]) -> Array:
        truth = part()
        while self._takes(sign):
            truth = join(truth, part())
        return truth

    def _either(self) -> Array:
        return self._joined("or", np.maximum, lambda: self._joined("and", np.minimum, self._single))

    def _single(self) -> Array:
        if not (opening := self._takes("not", "(")):
            return self._comparison()
        self._depth += 1
        if self._depth > quotas.NESTING:
            raise self._fault("it is nested too deeply")
        truth = 1 - self._single() if opening == "not" else self._either()
        if opening == "(":
            self._needs(")")
        self._depth -= 1
        return truth

    def _operand(self) -> _Token:
        if not self._tokens or self._tokens[0].kind == "sign":
            raise self._fault("a column or a value is missing")
        token = self._tokens.pop(0)
        if (
            token.kind == "word"
            and token.text.lower() in _TRUTHS
            and not self._table.has(token.text)
        ):
            return _Token("number", str(_TRUTHS[token.text.lower()]))
        if token.kind in ("word", "column") and not self._table.has(token.text):
            hint = suggest(token.text, filter(None, self._table.header))
            raise InputError(
                f"--where: {self._table.name} has no column {token.text!r}. {hint} If it is a "
                "label, put it in quotes."
            )
        return token._replace(kind="column") if token.kind == "word" else token

    def _comparison(self) -> Array:
        left = self._operand()
        if is_negated := bool(self._takes("not")):
            self._needs("in")
        if is_negated or self._takes("in"):
            self._tokens = self._tokens[self._tokens[:1] == [("word", "c")] :]  # as R writes a list
            self._needs("(")
            truth = self._joined(
                ",", np.maximum, lambda: self._compared(left, "==", self._operand())
            )
            self._needs(")")
            return 1 - truth if is_negated else truth
        if not (relation := self._takes("!=", *COMPARISONS)):
            values = self._numbers(left)
            if not np.isin(values[~np.isnan(values)], (0, 1)).all():
                raise self._fault(f"{left.text} is not 0 or 1, so it needs a comparison")
            return np.nan_to_num(values, nan=_OPEN)
        truth = self._compared(left, relation, middle := self._operand())
        if relation := self._takes("<", "<=", ">", ">="):
            return np.minimum(truth, self._compared(middle, relation, self._operand()))
        return truth

    def _numbers(self, token: _Token) -> Array:
        if token.kind == "label":
            raise self._fault(f"the label {token.text!r} stands where a number is needed")
        if token.kind == "number":
            return np.array([float(token.text)])
        return self._table.numbers(token.text, "in --where, put a label in quotes")

    def _compared(self, left: _Token, relation: str, right: _Token) -> Array:
        if relation == "!=":
            return 1 - self._compared(left, "==", right)
        if "column" not in (left.kind, right.kind):
            raise self._fault(f"{left.text} {relation} {right.text} names no column")
        if "label" in (left.kind, right.kind) and relation == "==":
            column, label = sorted((left, right))
            return self._is(column.text, self._table.labels(column.text), label.text)
        first, second = self._numbers(left), self._numbers(right)
        return np.where(
            np.isnan(first) | np.isnan(second), _OPEN, COMPARISONS[relation](first, second)
        )

    def _is(self, name: str, labels: Labels, label: str) -> Array:
        if label not in labels.names:
            raise InputError(
                f"--where: no row has {name} {label!r}. Its labels are {first_few(labels.names)}."
            )
        return np.where(labels.codes < 0, _OPEN, labels.codes == labels.names.index(label))
