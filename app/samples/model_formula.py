"""Model formulas such as `volume ~ height * stand + log(cover)`.

formulaic expands the terms and codes the categories, but it would run a factor as Python. So it
only ever sees placeholders, and the factors are computed here.
"""

import math
import operator
import re
from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from estimata.files.table import Labels, Mask, Table
from estimata.memory import available
from estimata.numeric.coded import Columns, is_worth_coding, of_members, of_sparse
from estimata.numeric.column_formulas import calculate
from estimata.numeric.dataset import Array
from estimata.numeric.orthogonal_basis import Basis, Collinear, orthogonal_basis
from estimata.registry import quotas
from estimata.registry.errors import FormulaError, InputError, first_few
from estimata.registry.language.syntax import Syntax, parse

CONSTANT = "Intercept"
Term = tuple[str, ...]  # its factors, in placeholders; none for the constant
_FUNCTIONS = ("log", "sqrt", "I")
_ALLOWED = "A model has columns, + - * : ^, and log, sqrt, C and I. Put an odd name in `backticks`."
_FEWER = "Merge categories, or leave out a term."
_MOST_TERMS = 500


class DesignMatrix(NamedTuple):
    """One row per regressor, one column per row of the table."""

    matrix: Columns
    names: list[str]
    terms: list[Term]  # the term of each regressor


class Model:
    def __init__(self, formula: str, table: Table, *, has_response: bool = True) -> None:
        self._formula, self._table = formula, table
        self._columns: list[str] = []
        self._values: dict[str, Array | Labels] = {}
        if not has_response:
            self.response = ""
            self.terms = self._terms(self._disguise(formula).strip().removeprefix("~"), formula)
            return
        left, tilde, right = self._disguise(formula).partition("~")
        if not tilde or not left.strip() or not right.strip() or "~" in right:
            raise InputError(f"the formula {formula!r} needs the form response ~ regressors.")
        self.terms = self._terms(right, formula)
        responses = self._terms(f"0 + {left}", formula)
        if len(responses) != 1 or len(responses[0]) != 1:
            raise InputError(f"the formula {formula!r} needs exactly one response left of ~.")
        self.response = responses[0][0]
        if any(self.response in term for term in self.terms):
            raise InputError(f"the formula {formula!r} has its response among the regressors.")

    def reduced_terms(self, formula: str) -> list[Term]:
        """The model's own terms that another formula's right side names."""
        terms = self._terms(self._disguise(formula).rpartition("~")[2], formula)
        own = {frozenset(term): term for term in self.terms}
        for term in terms:
            if term and frozenset(term) not in own:
                raise InputError(
                    f"{self.show(':'.join(term))} is in --reduced but not in --formula. Add it "
                    "there."
                )
        return [own[frozenset(term)] for term in terms if frozenset(term) in own]

    def keep(self, rows: Mask) -> "Model":
        return Model(self._formula, self._table.keep(rows))

    def uses(self, column: str) -> bool:
        return any(self._table.column(column) is self._table.column(name) for name in self._columns)

    def show(self, text: str) -> str:
        return re.sub(r"\bv(\d+)\b", lambda found: self._columns[int(found[1])], text)

    def _disguise(self, formula: str) -> str:
        if len(formula) > quotas.FORMULA_CHARACTERS:
            raise InputError(
                f"a formula is text of at most {quotas.FORMULA_CHARACTERS} characters."
            )
        heads = sorted(
            (h for h in self._table.header if re.search(r"[^\W\d]", h)), key=len, reverse=True
        )
        known = "|".join(r"\s+".join(map(re.escape, head.split())) for head in heads) or "(?!)"
        token = re.compile(
            rf"`(?P<quoted>[^`]*)`|(?P<kept>(?:log|sqrt|C|I|(?:as\.)?factor)\s*\()"
            rf"|(?P<known>(?i:{known}))(?![\w.]|\s*\()"
            r"|(?P<plain>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?(?![\w.])|[-+*/:^~()\s])"
            r"|(?P<word>[\w.]+)(?![\w.]|\s*\()|(?P<other>[\w.]+|.)"
        )

        def replace(found: re.Match[str]) -> str:
            if found.lastgroup == "other":
                raise InputError(
                    f"{found[0]!r} is not allowed in the formula {formula!r}. {_ALLOWED}"
                )
            if found.lastgroup in ("kept", "plain"):
                text = re.sub(r"(as\.)?factor", "C", "".join(found[0].split()))
                return text.replace("^", "**") or " "
            name = found[str(found.lastgroup)]
            column = self._table.column(name)
            same = [
                at for at, seen in enumerate(self._columns) if self._table.column(seen) is column
            ]
            self._columns += [] if same else [name]
            return f"v{same[0] if same else len(self._columns) - 1}"

        return token.sub(replace, formula)

    def _terms(self, disguised: str, formula: str) -> list[Term]:
        try:
            return list(_expand(disguised))
        except FormulaError as error:
            raise InputError(
                f"cannot read the formula {formula!r}: {self.show(str(error))}. {_ALLOWED}"
            ) from None

    def factor(self, text: str) -> Array | Labels:
        if text not in self._values:
            syntax = parse(text)
            category = syntax[:2] == ("call", "C") and [arg.kind for arg in syntax.args] == ["name"]
            name = self.show(syntax.args[0].text if category else syntax.text)
            if category or (syntax.kind == "name" and not self._table.is_numeric(name)):
                self._values[text] = self._table.labels(name)
            else:
                advice = f"if the column is a category, write C({name})" * (syntax.kind == "name")
                self._values[text] = self._compute(syntax, advice)
        return self._values[text]

    def column_of(self, text: str) -> str:
        """How a factor is named in a table of known values."""
        return self.show(re.sub(r"^C\((.*)\)$", r"\1", text))

    def width(self, term: Term) -> int:
        """The number of its cells, which bounds that of its columns."""
        factors = map(self.factor, term)
        return math.prod(len(each.names) for each in factors if isinstance(each, Labels))

    def response_values(self) -> Array:
        if (syntax := parse(self.response))[:2] == ("call", "C"):
            raise InputError(
                f"the response must be numbers, or TRUE and FALSE. Write "
                f"{self.column_of(self.response)} without C(); for shares of several categories, "
                "use `estimate survey`."
            )
        return self._compute(syntax, "a category must be coded as 1 and 0")

    def _compute(self, syntax: Syntax, advice: str) -> Array:
        def column(name: str) -> Array:
            return self._table.numbers(self.show(name), advice)

        try:
            return calculate(syntax, column, _FUNCTIONS)
        except FormulaError as error:
            raise InputError(
                f"in the formula {self._formula!r}: {self.show(str(error))}."
            ) from None

    def gaps(self, text: str, rows: Mask) -> Mask:
        """The rows where a column of the factor is missing. Any other fault there is an error."""
        values = self.response_values() if text == self.response else self.factor(text)
        if isinstance(values, Labels):
            return rows & (values.codes < 0)
        if (is_finite := np.isfinite(values)).all():
            return np.zeros_like(rows)
        broken, missing = rows & ~is_finite, np.zeros_like(rows)
        for name in re.findall(r"\bv\d+\b", text) if broken.any() else ():
            missing |= np.isnan(self._table.numbers(self.show(name)))
        self._table.refuse(
            broken & ~missing, f"{self.show(text)} is infinite or undefined. Correct the values."
        )
        return broken

    def design(self, terms: Sequence[Term], used: dict[str, Mask], fitted: Mask) -> DesignMatrix:
        """Categories are coded by the levels in `used` rows; each level must have a fitted row."""
        factors = {text: self.factor(text) for term in terms for text in term}
        categories = {t: v for t, v in factors.items() if isinstance(v, Labels)}
        coded = {t: self._category(t, v, used[t], fitted) for t, v in categories.items()}
        widths = [math.prod(len(coded[t].categories) for t in term if t in coded) for term in terms]
        check_size(sum(widths), len(self._table))
        if not categories:
            matrix = np.empty((len(terms), len(self._table)))
            for row, term in zip(matrix, terms, strict=True):
                row[:] = reduce(operator.mul, (factors[text] for text in term)) if term else 1
            return DesignMatrix(
                matrix, [self.show(":".join(term)) or CONSTANT for term in terms], [*terms]
            )
        columns = {f"f{at}": coded.get(text, own) for at, (text, own) in enumerate(factors.items())}
        is_sparse = is_worth_coding(sum(widths), len(terms))
        return self._code(terms, list(factors), pd.DataFrame(columns), is_sparse=is_sparse)

    def _category(self, text: str, labels: Labels, used: Mask, fitted: Mask) -> Any:
        levels, seen = labels.of(used), set(labels.of(fitted))
        if unseen := [level for level in levels if level not in seen]:
            self._table.refuse(
                used & (labels.codes == labels.names.index(unseen[0])),
                f"{self.show(text)} has the categories {first_few(map(repr, unseen))}, which no "
                "row "
                "with a response has. Merge each with another category, or leave the term out.",
            )
        if len(levels) > quotas.CATEGORIES:
            raise InputError(
                f"{self.show(text)} has {len(levels)} categories; the limit is "
                f"{quotas.CATEGORIES}. Merge some, or leave the term out."
            )
        return pd.Categorical.from_codes(labels.codes, pd.Index(labels.names)).set_categories(
            levels
        )

    def _code(
        self, terms: Sequence[Term], factors: list[str], frame: pd.DataFrame, *, is_sparse: bool
    ) -> DesignMatrix:
        from formulaic import Formula

        texts = [":".join(f"f{factors.index(text)}" for text in term) or "1" for term in terms]
        formula: Any = Formula(texts, _ordering="none")
        output = "sparse" if is_sparse else "numpy"
        coded = formula.get_model_matrix(frame, context={}, na_action="ignore", output=output)
        owners = [
            t
            for t, at in zip(terms, coded.model_spec.term_indices.values(), strict=True)
            for _ in at
        ]
        names = [
            re.sub(r"(?:^|(?<=:))f(\d+)", lambda found: self.show(factors[int(found[1])]), name)
            for name in coded.model_spec.column_names
        ]
        if is_sparse:
            return DesignMatrix(of_sparse(coded), names, owners)
        return DesignMatrix(np.ascontiguousarray(np.asarray(coded, dtype=float).T), names, owners)


@lru_cache(maxsize=256)
def _expand(disguised: str) -> tuple[Term, ...]:
    # Importing formulaic takes longer than a small job, and a plain sum does not need it.
    if re.fullmatch(r"\s*([01]|v\d+)(\s*\+\s*v\d+)*\s*", disguised):
        names = dict.fromkeys(re.findall(r"v\d+", disguised))
        if len(names) < _MOST_TERMS:
            return (*[()] * (disguised.strip()[0] != "0"), *((name,) for name in names))
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    outside_calls = re.sub(r"(log|sqrt|C|I)\((?:[^()]|\([^()]*\))*\)", "v", disguised)
    for found in re.finditer(r"(?<![\w.])(?<!\*\*)[01](?![\w.])", outside_calls.replace(" ", "")):
        before = found.string[: found.start()]
        # R applies it to the whole model, and the library to the bracket alone.
        if before.count("(") > before.count(")") or re.search(r"[:*/]$", before):
            raise FormulaError(f"the constant {found[0]} must stand by itself, as in x + z - 1")
    bound = 1
    for power in re.findall(r"\*\*\s*([\d.]+|)", outside_calls):
        bound *= outside_calls.count("v") ** min(int(power), 99) if power.isdigit() else 10**9
    crossed = max(chunk.count("*") for chunk in re.split(r"\+(?![^()]*\))", outside_calls))
    if bound > 100 * _MOST_TERMS or 2**crossed > _MOST_TERMS:
        raise FormulaError(f"it expands beyond the limit of {_MOST_TERMS} terms")
    try:
        formula = Formula(disguised)
    except (FormulaicError, SyntaxError, RecursionError, ValueError) as error:
        raise FormulaError(str(error).splitlines()[0].rstrip(".")) from None
    if not isinstance(formula, SimpleFormula) or len(formula) > _MOST_TERMS:
        raise FormulaError(f"it must be one list of at most {_MOST_TERMS} terms")
    terms = tuple(tuple(f.expr for f in term.factors if f.expr != "1") for term in formula)
    for text in (text for term in terms for text in term):
        if not any(node.kind == "name" for node in parse(text).walk()):
            raise FormulaError(f"{text} is not a column")
    return terms


def check_width(columns: int) -> None:
    if columns > quotas.MODEL_COLUMNS:
        raise InputError(
            f"the model has about {columns:,} columns; the limit is {quotas.MODEL_COLUMNS:,}. "
            + _FEWER
        )


def check_size(columns: int, rows: int) -> None:
    """A fit may hold the dense model matrix about four times."""
    check_width(columns)
    if 4 * 8 * columns * rows > available():
        raise InputError(
            f"the model's {columns:,} columns of {rows:,} rows pass the limit of a quarter of the "
            f"memory, which is {available() / 1e9:.1f} GB. {_FEWER}"
        )


def checked_basis(design: DesignMatrix, fitted: Mask, members: str) -> Basis:
    count = int(fitted.sum())
    if count < len(design.names):
        raise InputError(
            f"the model has {len(design.names)} coefficients, but there are only {count} "
            f"{members}. "
            "Use fewer regressors."
        )
    try:
        return orthogonal_basis(of_members(design.matrix, fitted))
    except Collinear as fault:
        others = first_few(design.names[at] for at in fault.others)
        cause = f"is a linear combination of {others}" if others else "is constant"
        raise InputError(
            f"the regressors are collinear: on the {members}, {design.names[fault.dependent]} "
            f"{cause}. Leave it out of the formula."
        ) from None
