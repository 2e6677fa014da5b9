"""Closed forms of expectations, and the bias of an entry's estimate and variances."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from estimata.registry import limits
from estimata.registry.errors import FormulaError, InputError, InternalError
from estimata.registry.language.syntax import RELATIONS, Syntax, parse
from estimata.registry.records import models
from estimata.registry.records.catalogue import Estimator, Family
from estimata.registry.unfolding.statement import Statement, state
from estimata.symbolic.calculus.closing import RANDOM, Closed, closed_form
from estimata.symbolic.latex import Typesetter
from estimata.symbolic.prover.algebra import GaveUp
from estimata.symbolic.proving import attempt
from estimata.symbolic.search import examine
from estimata.symbolic.verdict import decide

_SHORT_SECONDS = 1.0


@dataclass(frozen=True)
class Derivation:
    """`formula` equals `expression` under the premises. It is empty if the verdict is undecided."""

    expression: str
    formula: str
    latex: str
    premises: tuple[str, ...]
    verdict: models.Verdict
    method: str

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"premises": list(self.premises)}

    def _repr_latex_(self) -> str | None:
        return f"$${self.latex}$$" if self.latex else None


@dataclass(frozen=True)
class Assessment:
    """`formula` is the bias: of the estimate, or of the variance that the question names."""

    entry: str
    question: str
    answer: str
    verdict: models.Verdict
    formula: str
    premises: tuple[str, ...]
    method: str

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"premises": list(self.premises)}


def _given(statement: Statement) -> tuple[str, ...]:
    design = statement.setting.family.design
    return tuple(dict.fromkeys((*statement.conditions, *design.requires, *statement.requirements)))


def _closed(statement: Statement) -> Closed:
    return closed_form(statement.setting, statement.left, statement.premises, limits.PROOF_SECONDS)


def derivation(
    family: Family, text: str, require: Sequence[str], *, literally: bool = True
) -> Derivation:
    if (syntax := parse(text)).kind in RELATIONS:
        raise InputError(
            "derive takes one formula, as in expect(f). To judge a statement, use check."
        )
    same = state(family, f"{syntax} == {syntax}", require=require)
    try:
        formula, needed, own = _closed(same)
        if len(f"{syntax} == {formula}") > limits.FORMULA_CHARACTERS:
            raise GaveUp(f"it would pass the limit of {limits.FORMULA_CHARACTERS:,} characters")
    except GaveUp as error:
        return Derivation(
            str(syntax), "", "", _given(same), "undecided", f"no closed form: {error}"
        )
    back = state(family, f"{syntax} == {formula}", require=[*require, *needed])
    for premise in (premise for premise in needed if premise not in own):
        weaker = state(
            family, back.text, require=[p for p in back.required if p != premise or p in require]
        )
        back = weaker if attempt(weaker, _SHORT_SECONDS).method else back
    verdict, method, _ = decide(back, literally=literally)
    if verdict == "refuted":
        raise InternalError(f"the derived `{back.text}` is false. Please report this formula.")
    shown = (
        ("", "") if verdict == "undecided" else (str(formula), Typesetter(family).formula(formula))
    )
    return Derivation(str(syntax), *shown, _given(back), verdict, method)


def assessments(family: Family, entry: Estimator, require: Sequence[str]) -> Iterator[Assessment]:
    if not entry.parts:
        raise InputError(f"{entry.id} is an empty cell. {entry.record.empty}")
    if not entry.target:
        raise InputError(f'{entry.id} does not say what it estimates. Give it a target = "...".')
    held = ", ".join(_qualified(text, entry) for text in entry.given)
    given = f", given=stack({held})" if entry.given[1:] else f", given={held}" * bool(held)
    error = f"{entry.id}.estimate - {entry.id}.target"
    yield _Question(family, entry, "bias", require).answer(f"expect({error}{given})", "0")
    for part in (name for name in entry.parts if "variance" in name):
        sides = (f"expect({entry.id}.{part}{given})", f"variance_of({error}{given})")
        yield _Question(family, entry, part, require).answer(*sides)


def _qualified(text: str, entry: Estimator) -> str:
    """The entry's own names, as they are known outside it."""

    def visit(syntax: Syntax) -> Syntax:
        if syntax.kind == "name" and syntax.text in entry.formulas:
            return syntax._replace(text=f"{entry.id}.{syntax.text}")
        return syntax._replace(args=tuple(map(visit, syntax.args)))

    return str(visit(parse(text)))


class _Question:
    def __init__(self, family: Family, entry: Estimator, name: str, require: Sequence[str]) -> None:
        self._family, self._entry, self._name, self._require = family, entry, name, require
        # The project's tests hold each built-in proof to the literal interpreter.
        self._literally = family.entries.places[entry.id].is_users or bool(require)

    def _item(self, answer: str, verdict: Any, formula: str, *basis: Any) -> Assessment:
        return Assessment(self._entry.id, self._name, answer, verdict, formula, *basis)

    def answer(self, left: str, right: str) -> Assessment:
        try:
            statement = state(self._family, f"{left} == {right}", require=self._require)
        except FormulaError as error:
            if self._require:
                raise
            return self._item("undecided", "undecided", "", (), str(error))
        verdict, method, _ = decide(statement, literally=self._literally)
        if verdict == "proved":
            return self._item("unbiased", verdict, "0", _given(statement), method)
        gap = left if right == "0" else f"{left} - {right}"
        found = derivation(self._family, gap, self._require, literally=self._literally)
        if verdict == "tested" and RANDOM in method:
            # The cases in which every sample has a value are too special to say anything.
            return self._item("undecided", "undecided", "", _given(statement), found.method)
        if verdict == "tested" or (found.formula == "0" and verdict == "undecided"):
            return self._item("unbiased", "tested", "0", _given(statement), method)
        if found.formula == "0":  # under further premises, which it lists
            return self._item("unbiased", found.verdict, "0", found.premises, found.method)
        if verdict == "undecided" or not found.formula:
            refuted = "a counterexample with these premises is not exactly unbiased; " * (
                verdict == "refuted"
            )
            reason = refuted + (method if found.formula else found.method)
            return self._item("undecided", "undecided", "", _given(statement), reason)
        side = self._sign(found)
        words = {1: "conservative", -1: "too small", 0: "inconsistent"}
        answer = "biased" if self._name == "bias" else words[side]
        sign = {1: "never negative", -1: "never positive", 0: "of no sign that is shown"}[side]
        method = f"the bias is {sign}, and not always 0; {found.method}"
        return self._item(answer, found.verdict, found.formula, found.premises, method)

    def _sign(self, found: Derivation) -> int:
        premises = [text for text in found.premises if text not in self._family.conditions]
        premises = [_qualified(text, self._entry) for text in premises]
        for side, relation in ((1, ">="), (-1, "<=")):
            statement = state(self._family, f"{found.formula} {relation} 0", require=premises)
            evidence = examine(statement, 6, _SHORT_SECONDS)
            if not evidence.failure and attempt(statement, _SHORT_SECONDS, evidence.held).method:
                return side
        return 0
