"""Closed forms of expectations: exact where there is one, and else to first order."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from estimata.assessment.slopes import ClosedFirst, closed_first
from estimata.output.latex_text import escape
from estimata.registry import quotas
from estimata.registry.errors import FormulaError, InputError, InternalError, NoLimit
from estimata.registry.language.common_factors import Canceller
from estimata.registry.language.syntax import EXPECTATIONS, RELATIONS, Syntax, call, parse
from estimata.registry.language.tree import Node, has_expectation
from estimata.registry.records import models
from estimata.registry.records.catalogue import Family
from estimata.registry.unfolding.dependencies import references
from estimata.registry.unfolding.named_form import Folder
from estimata.registry.unfolding.statement import Statement, state
from estimata.registry.unfolding.unfolder import Scope
from estimata.slips.cancelling import cancelled
from estimata.symbolic.algebra.obstacles import GaveUp
from estimata.symbolic.expectation.closed_forms import closed_form
from estimata.symbolic.notation.blocks import formula_block
from estimata.symbolic.notation.population_form import Writer
from estimata.symbolic.verdicts.decision import decide
from estimata.symbolic.verdicts.large_sample import LeadingTerms, exact_form, reduced
from estimata.symbolic.verdicts.methods import attempt
from estimata.symbolic.verdicts.trials import examine
from estimata.symbolic.verdicts.wording import method_of

_CASES = 6
_SHORT = 60  # characters


@dataclass(frozen=True)
class Derivation:
    """`formula` equals `expression` under the premises. It is empty if the verdict is undecided.

    `grows` is empty for an exact result. Else the result is of the first order, as that grows.
    """

    expression: str
    formula: str
    latex: str
    premises: tuple[str, ...]
    verdict: models.Verdict
    method: str
    grows: str = ""
    obstacle: str = ""  # why there is no closed form
    _statement: Statement | None = field(default=None, repr=False, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        """The statement belongs to this process's catalogue."""
        return vars(self) | {"_statement": None}

    @property
    def _family(self) -> Family | None:
        return self._statement.setting.family if self._statement else None

    def to_dict(self) -> dict[str, Any]:
        shown = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return shown | {"premises": list(self.premises)}

    def sympy(self, dimensions: Mapping[str, int] | None = None) -> Any:
        """The formula in SymPy's own sums over indexed symbols."""
        from estimata.symbolic.notation.indexed_sympy import to_indexed

        if self.formula and not self._statement:
            raise InputError("a copy of a derivation has no SymPy form. Call derive again.")
        if not (back := self._statement) or not self.formula:
            raise InputError(
                f"{self.expression} has no closed form: {self.obstacle or self.method}."
            )
        return to_indexed(
            _of_population(back, parse(self.formula)), back.setting.family, dimensions
        )

    def _repr_latex_(self) -> str | None:
        return f"$${self.latex}$$" if self.latex else None


def _of_population(back: Statement, formula: Syntax) -> Node:
    """With each limit written out, as in a definition."""
    return back.unfolder.in_scope(formula, Scope(is_definition=True))


def premises_of(statement: Statement) -> tuple[str, ...]:
    design = statement.setting.family.design
    return tuple(dict.fromkeys((*statement.conditions, *design.requires, *statement.requirements)))


def derivation(family: Family, text: str, require: Sequence[str]) -> Derivation:
    if (syntax := parse(text)).kind in RELATIONS:
        raise InputError(
            "derive takes one formula, as in expect(f). To judge a statement, use check."
        )
    if closed := with_closed_forms(family, syntax, require):
        same = state(family, f"{closed.syntax} == {closed.syntax}", require=closed.premises)
        found = _shortest(same, closed.syntax)
        method = f"the derivative of the proved closed form; {found.method}"
        return replace(
            found, expression=str(syntax), method=method, grows=closed.grows or found.grows
        )
    named = next(references(family, syntax), None)
    assume = named.entry.asked_of(named.part)[0] if named else []
    same = state(family, f"{syntax} == {syntax}", require=require)
    if same.is_asymptotic:
        return to_first_order(family, syntax, assume, require)
    if not has_expectation(same.left):
        whole = _written_out(same, syntax) if same.derives else exactly(family, syntax, (), require)
        return _cancelled(same, syntax, whole)
    found = exactly(family, syntax, (), require)
    if found.formula or not set(syntax.names()).intersection(EXPECTATIONS) - family.names.keys():
        return found
    reasons = []
    for mean in ("first_order_mean", "limit"):
        try:
            smooth = to_first_order(family, _first_order(syntax, mean), assume, require)
        except FormulaError as error:
            reasons.append(error.reason)
            continue
        if smooth.formula:
            exact = f"no exact form: {found.obstacle or found.method}"
            return replace(smooth, expression=str(syntax), method=f"{smooth.method}; {exact}")
        reasons.append(smooth.obstacle or smooth.method)
    return replace(found, method=f"{found.method}; to first order: {reasons[-1]}")


def with_closed_forms(family: Family, syntax: Syntax, require: Sequence[str]) -> ClosedFirst | None:
    def derived(body: Syntax) -> tuple[str, Sequence[str], str, str]:
        found = derivation(family, str(body), require)
        return (
            found.formula * (found.verdict == "proved"),
            found.premises,
            found.grows,
            found.method,
        )

    return closed_first(family, syntax, require, derived)


def _shortest(same: Statement, syntax: Syntax) -> Derivation:
    found = [_written_out(same, syntax)] if not same.is_asymptotic else []
    try:
        how = to_first_order if same.is_asymptotic else exactly
        found.append(how(same.setting.family, syntax, (), same.required))
    except FormulaError as error:
        found = found or [_undecided(same, syntax, error)]
    return min(found, key=lambda own: (own.verdict != "proved", len(own.formula)))


def _cancelled(same: Statement, syntax: Syntax, whole: Derivation) -> Derivation:
    """A difference without what its sides share, if that is shorter than the whole."""
    if whole.formula and len(whole.formula) < _SHORT:
        return whole
    family, best = same.setting.family, whole
    for formula in cancelled(same, syntax):
        if best.formula and len(str(formula)) >= len(best.formula):
            continue
        with suppress(FormulaError):
            back = state(family, f"{syntax} == {formula}", require=same.required)
            if not (set(formula.names()) & same.derives or examine(back, _CASES).failure):
                found = _shown(back, syntax, formula, literally=True)
                best = found if found.verdict == "proved" else best
    return best


def _written_out(same: Statement, syntax: Syntax) -> Derivation:
    folder = Folder(same.unfolder)
    formula = folder.with_sizes(folder.fold(Canceller()(same.left)))
    try:
        back = state(same.setting.family, fitting(f"{syntax} == {formula}"), require=same.required)
    except GaveUp as error:
        return _undecided(same, syntax, GaveUp(f"{error}; `show` has it in parts"))
    return _shown(back, syntax, formula, literally=True)


def _first_order(syntax: Syntax, mean: str) -> Syntax:
    args = tuple(_first_order(arg, mean) for arg in syntax.args)
    if syntax.kind != "call" or syntax.text not in EXPECTATIONS:
        return syntax._replace(args=args)
    if syntax.text == "variance_of":
        return call("first_order_variance", *args)
    if syntax.text == "covariance_of":
        both = (call("first_order_variance", Syntax(op, args=args[:2]), *args[2:]) for op in "+-")
        return Syntax("/", args=(Syntax("-", args=tuple(both)), Syntax("number", "4")))
    if args[1:]:
        raise FormulaError("an expectation that names a sample, or what is given, has no rule")
    return call("limit" if "variance" in args[0].text else mean, *args)


def _shown(back: Statement, syntax: Syntax, formula: Syntax, *, literally: bool) -> Derivation:
    family = back.setting.family
    decision = decide(back, literally=literally)
    verdict, method = decision.verdict, method_of(decision)
    if verdict == "refuted":
        raise InternalError(f"the derived `{back.text}` is false. Please report this formula.")
    shown = (
        ("", "")
        if verdict == "undecided"
        else (str(formula), formula_block(family, formula, escape))
    )
    return Derivation(
        str(syntax), *shown, premises_of(back), verdict, method, decision.grows, _statement=back
    )


def fitting(text: str) -> str:
    if len(text) > quotas.FORMULA_CHARACTERS:
        raise GaveUp(f"it would pass the limit of {quotas.FORMULA_CHARACTERS:,} characters")
    return text


def _undecided(same: Statement, syntax: Syntax, error: Exception) -> Derivation:
    return Derivation(
        str(syntax),
        "",
        "",
        premises_of(same),
        "undecided",
        f"no closed form: {error}",
        obstacle=str(error),
    )


def exactly(
    family: Family,
    syntax: Syntax,
    assume: Sequence[str],
    require: Sequence[str],
    *,
    literally: bool = True,
) -> Derivation:
    same = state(family, f"{syntax} == {syntax}", assume, require=require)
    try:
        formula, needed, own = closed_form(same.setting, same.left, same.premises)
        back = state(family, fitting(f"{syntax} == {formula}"), assume, require=[*require, *needed])
    except (GaveUp, FormulaError) as error:  # the result may pass the limits on a formula
        return _undecided(same, syntax, error)
    for premise in (premise for premise in needed if premise not in own):
        kept = [p for p in back.required if p != premise or p in require]
        weaker = state(family, back.text, assume, require=kept)
        back = weaker if attempt(weaker).method else back
    return _shown(back, syntax, formula, literally=literally)


def writer_for(reduction: LeadingTerms) -> Writer:
    exact = reduction.statement
    defined = replace(exact, left=exact.right, relation="==")
    return Writer(exact, examine(defined, _CASES).held, reduction.limits.judge)


def to_first_order(
    family: Family,
    syntax: Syntax,
    assume: Sequence[str],
    require: Sequence[str],
    *,
    literally: bool = True,
) -> Derivation:
    same = state(family, f"{syntax} == {syntax}", assume, require=require)
    truncated = "limit" in same.derives
    try:
        writer = writer_for(reduced(same))
        tree = (writer.limits.limit if truncated else writer.limits.resolved)(same.left)
        formula = writer.formula(writer.lemmas.terms(tree), leading=truncated)
        # A statistic's value in the population may differ from its limit at a lower order.
        for left, right in [(syntax, formula), (call("limit", syntax), call("limit", formula))]:
            back = state(family, fitting(f"{left} == {right}"), assume, require=require)
            if not examine(exact_form(back), _CASES).failure:
                return _shown(back, syntax, formula, literally=literally)
        raise GaveUp("the result has no short form")
    except (GaveUp, NoLimit) as error:
        return _undecided(same, syntax, error)
