"""Is an entry's estimate unbiased, and each variance? Exactly, or else to first order."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, fields, replace
from functools import cache, partial
from typing import Any

from estimata.assessment.derivation import (
    exactly,
    fitting,
    premises_of,
    to_first_order,
    writer_for,
)
from estimata.assessment.gaps import has_mean_gap, lacks_only_correction
from estimata.registry.asymptotics.growth import declared_growth
from estimata.registry.errors import FormulaError, TimeUp
from estimata.registry.language.rewrite import tidy
from estimata.registry.language.syntax import Syntax, call, parse
from estimata.registry.language.tree import is_constant
from estimata.registry.records import models
from estimata.registry.records.catalogue import Estimator, Family
from estimata.registry.unfolding.dependencies import qualified
from estimata.registry.unfolding.statement import Statement, state
from estimata.registry.work import time_limit
from estimata.symbolic.algebra.obstacles import RANDOM_DIVISOR, GaveUp
from estimata.symbolic.expectation.closed_forms import divides_by_sample, without_closed_form
from estimata.symbolic.verdicts.decision import Decision, decide
from estimata.symbolic.verdicts.large_sample import BrokenPremise, LeadingTerms, reduced
from estimata.symbolic.verdicts.methods import attempt
from estimata.symbolic.verdicts.second_opinions import opinion_on
from estimata.symbolic.verdicts.signs import sign_of
from estimata.symbolic.verdicts.trials import examine
from estimata.symbolic.verdicts.wording import grounds_of, method_of

RIGHT = ("unbiased", "consistent")
_CASES = 6
_STAGES_FOR_NEXT_TERM = 2
ANSWERS = {1: "conservative", -1: "too small", 0: "inconsistent"}
_FRACTION = "; it would be consistent only for a vanishing sampling fraction"
SIGNS = {1: "is never negative", -1: "is never positive", 0: "is not proved to keep one sign"}


@dataclass(frozen=True)
class Assessment:
    """`formula` is the bias: of the estimate, or of the variance that the question names.

    `grows` is empty for an exact answer. Else the answer is of the first order, as that grows.
    `check` gives `statement` a proof, or a population on which it fails, under the premises.
    """

    entry: str
    question: str
    answer: str
    verdict: models.Verdict
    formula: str
    premises: tuple[str, ...]
    method: str
    grows: str = ""
    statement: str = ""
    formula_is: str = "bias"  # or its "next term", or its "limit"
    variance_of: str = ""  # the other entry, for whose estimate this variance would be consistent
    lacks_correction: bool = False  # it is consistent only as the sampling fraction vanishes
    timed_out: bool = False
    repair: str = ""  # the part's whole formula, with the smallest change that makes it right
    change: str = ""  # that change, in words
    why_open: str = ""  # of an undecided answer
    # A variance's mean over the true one, in small test populations: least, median and largest.
    times_true: tuple[float, ...] = ()
    at_half: bool = False  # those populations had half of their units in the sample
    better_variance: str = ""  # the kind of `--variance` that is right for this estimate

    def to_dict(self) -> dict[str, Any]:
        lists = {"premises": list(self.premises), "times_true": list(self.times_true)}
        return asdict(self) | lists

    @classmethod
    def from_dict(cls, item: Mapping[str, Any]) -> "Assessment":
        values = (item[field.name] for field in fields(cls))
        own: list[Any] = [tuple(value) if isinstance(value, list) else value for value in values]
        return cls(*own)


class Question:
    _writes = True  # whether it seeks a short formula for a bias of the first order

    def __init__(self, family: Family, entry: Estimator, part: str, require: Sequence[str]) -> None:
        self._family, self._entry, self._require = family, entry, require
        self._part, self._is_bias = f"{entry.id}.{part}", part == "estimate"
        self._name = "bias" if self._is_bias else part
        self._assume, held = entry.asked_of(part)
        self._fixed = held
        self._advice = [
            q.advice for q in entry.questions if q.advice and part in (q.parts or [part])
        ]
        listed = ", ".join(qualified(text, entry) for text in held)
        self._held = f"stack({listed})" if held[1:] else listed
        self._given = f", given={self._held}" * bool(held)
        self._error = f"{entry.id}.estimate - {entry.id}.target"
        # The project's tests hold each built-in answer to its second opinion.
        self._literally = family.entries.places[entry.id].is_users or bool(require)

    def _state(self, text: str, *more: str) -> Statement:
        return state(self._family, text, self._assume, require=[*self._require, *more])

    def _item(self, answer: str, verdict: Any, formula: str, *basis: Any) -> Assessment:
        return Assessment(self._entry.id, self._name, answer, verdict, formula, *basis)

    def _undecided(self, reason: str, premises: tuple[str, ...] = ()) -> Assessment:
        return replace(self._item("undecided", "undecided", "", premises, reason), why_open=reason)

    def answer(self, seconds: float | None = None) -> Assessment:
        try:
            with time_limit(seconds):
                return self._answer()
        except TimeUp as error:
            return replace(self._undecided(str(error)), timed_out=True)

    def _answer(self) -> Assessment:
        self._state("0 == 0")  # a fault in what the user requires is an error, and no answer
        exact = self._tried(self._exactly)
        if exact.answer == "unbiased":
            return exact
        is_settled = exact.answer in ("biased", "conservative", "too small")
        smooth = self._tried(partial(self._to_first_order, exact, briefly=is_settled))
        if exact.answer == "undecided":
            reason = f"{exact.method}; to first order: {smooth.method}"
            if smooth.answer != "undecided":
                return smooth
            why = next(iter(self._advice), smooth.method)
            return replace(exact, method="; ".join([*self._advice, reason]), why_open=why)
        if smooth.answer in RIGHT:
            method = f"{exact.method}; it vanishes {smooth.method}"
            verdict = smooth.verdict if exact.verdict == "proved" else exact.verdict
            smooth = replace(
                smooth, formula=exact.formula, premises=exact.premises, formula_is="bias"
            )
            return replace(smooth, verdict=verdict, method=method)
        if exact.answer == "inconsistent" and smooth.answer in ("conservative", "too small"):
            return smooth
        if smooth.answer != "undecided":
            method = (
                f"{exact.method}; it stays as {smooth.grows}" + _FRACTION * smooth.lacks_correction
            )
            return replace(exact, method=method, lacks_correction=smooth.lacks_correction)
        if exact.answer in ("conservative", "too small") or not self._may_grow:
            return exact
        method = f"{exact.method}; whether it stays in large samples is open: {smooth.method}"
        why = f"it is not exactly unbiased, and {smooth.method}"
        found = self._undecided(method, exact.premises)
        return replace(found, formula=exact.formula, why_open=next(iter(self._advice), why))

    @property
    def _may_grow(self) -> bool:
        return bool(self._family.draws or self._family.design.grows)

    @property
    def _is_predictor(self) -> bool:
        """Of each unit of the level that grows. Its error stays, and only its bias can go."""
        depth = self._state(f"{self._entry.id}.estimate == 0").left.depth
        return self._may_grow and depth >= declared_growth(self._family).level

    def _decide(self, statement: Statement, level: int = 0) -> Decision:
        return decide(statement, literally=self._literally, confirms=self._literally, level=level)

    def _tried(self, how: Callable[[], Assessment]) -> Assessment:
        try:
            return how()
        except FormulaError as error:
            return self._undecided(error.reason)

    def exact_statement(self) -> Statement:
        free = (draw for draw in self._family.draws.values() if draw.name not in self._fixed)
        if any(draw.is_observed and not draw.kind.takes_subset for draw in free):
            raise FormulaError("the design has no planned sizes, and so no exact expectation")
        if self._is_bias:
            return self._state(f"expect({self._error}{self._given}) == 0")
        return self._state(
            f"expect({self._part}{self._given}) == variance_of({self._error}{self._given})"
        )

    def _exactly(self) -> Assessment:
        statement = self.exact_statement()
        premises, (left, right) = premises_of(statement), parse(statement.text).args
        if obstacle := without_closed_form(statement):
            return self._undecided(f"no exact form: {obstacle}", premises)
        gap = left if self._is_bias else Syntax("-", args=(left, right))
        closed = cache(
            partial(
                exactly, self._family, gap, self._assume, self._require, literally=self._literally
            )
        )
        # Trials could show no more than that it is not exactly unbiased.
        if divides_by_sample(statement) and closed().obstacle == str(RANDOM_DIVISOR):
            return self._undecided(closed().method, premises)
        if attempt(statement).obstacle == RANDOM_DIVISOR and not closed().formula:
            return self._undecided(closed().method, premises)
        decision = decide(statement, literally=self._literally)
        verdict, method = decision.verdict, method_of(decision)
        unbiased = self._item("unbiased", verdict, "0", premises, method, "", statement.text)
        if verdict == "proved":
            return unbiased
        found = closed()
        if verdict == "tested" and decision.obstacle == RANDOM_DIVISOR:
            # The cases in which every sample has a value are too special to say anything.
            return self._undecided(found.method, premises)
        if verdict == "tested" or (found.formula == "0" and verdict == "undecided"):
            return replace(unbiased, verdict="tested")
        if found.formula == "0":  # under further premises, which it lists
            return replace(
                unbiased, verdict=found.verdict, premises=found.premises, method=found.method
            )
        if verdict == "undecided" or not found.formula:
            refuted = "it is not exactly unbiased; " * (verdict == "refuted")
            return self._undecided(refuted + (method if found.formula else found.method), premises)
        own = [
            qualified(text, self._entry)
            for text in found.premises
            if text not in self._family.conditions
        ]
        side = self._sign(found.formula, 0, *own)
        method = f"the bias {SIGNS[side]}, and is not always 0; {found.method}"
        answer = "biased" if self._is_bias else ANSWERS[side]
        return self._item(
            answer, found.verdict, found.formula, found.premises, method, "", statement.text
        )

    def limit_statement(self) -> Statement:
        """That the estimate tends to its target, or the variance to the true one."""
        if self._is_bias and self._is_predictor:
            return self._state(f"limit(first_order_mean({self._error})) == 0")
        wanted = f"first_order_variance({self._error}{self._given})"
        wanted = f"{self._entry.id}.target" if self._is_bias else wanted
        if is_constant(self._state(f"{wanted} == 0").left, 0):
            return self._state(f"limit({self._part}) == 0")
        return self._state(f"limit({self._part}) == limit({wanted})")

    def _to_first_order(self, exact: Assessment, *, briefly: bool) -> Assessment:
        statement = self.limit_statement()
        decision, premises = self._decide(statement), premises_of(statement)
        broken = decision.no_limit
        if isinstance(broken, BrokenPremise) and broken.level and exact.answer != "undecided":
            # The sizes are held, so an exact gap can only stay or go as the strata grow in number.
            strata = self._decide(statement, broken.level)
            decision, briefly = (strata, True) if strata.failure else (decision, briefly)
        if not (reduction := decision.reduction) or decision.verdict == "undecided":
            return self._undecided(grounds_of(decision), premises)
        if doubt := self._doubt(statement, decision, reduction):
            return self._undecided(doubt, premises)
        basis = (premises, method_of(decision), decision.grows, statement.text)
        found = self._item("consistent", decision.verdict, "0", *basis)
        if decision.failure:
            lacks = not self._is_bias and lacks_only_correction(reduction)
            found = replace(found, answer="inconsistent", lacks_correction=lacks)
            return found if briefly else self._with_gap(statement, reduction, found)
        if self._is_predictor:
            limit = "; terms of lower order, such as those of the fit, are not judged"
            answer = "unbiased" if self._is_bias else found.answer
            return replace(found, answer=answer, method=found.method + limit)
        return self._with_leading_bias(found) if self._is_bias and not briefly else found

    def _doubt(self, statement: Statement, decision: Decision, reduction: LeadingTerms) -> str:
        """Why the verdict on the limits does not answer the question."""
        if self._is_bias:
            is_noise = decision.failure and not has_mean_gap(reduction)
            return "its error stays random in large samples, and shows no bias" * bool(is_noise)
        error, *given = statement.right.args
        if reduction.limits.varies_linearly(error, next(iter(given), None)):
            return ""
        return (
            "the estimate varies as much through terms that are not linear: it has no first order"
        )

    def _with_leading_bias(self, found: Assessment) -> Assessment:
        if not self._family.is_declared or not self._writes:
            return found
        if len({draw.depth for draw in self._family.draws.values()}) > _STAGES_FOR_NEXT_TERM:
            return replace(found, method=f"{found.method}; the next term is too long to seek")
        with suppress(FormulaError):
            syntax = call("first_order_mean", parse(self._error))
            if (
                bias := to_first_order(
                    self._family, syntax, self._assume, self._require, literally=self._literally
                )
            ).formula:
                method = f"{found.method}; the formula is the next term ({bias.verdict})"
                return replace(found, formula=bias.formula, method=method, formula_is="next term")
        return replace(found, method=f"{found.method}; the next term has no short form")

    def _with_gap(
        self, statement: Statement, reduction: LeadingTerms, found: Assessment
    ) -> Assessment:
        left, right = parse(statement.text).args
        side = 0 if self._is_bias else self._sign(left, right, after=reduction)
        formula = str(left) if right.kind == "number" else f"{left} - {right}"
        with suppress(GaveUp, FormulaError):
            formula = self._written(statement, reduction) if self._writes else formula
        how = "error that stays" if self._is_bias else "difference from the true variance"
        method = (
            f"to first order, as {found.grows}: the {how} {SIGNS[side]}, and a population "
            "shows that it is not always 0"
        )
        owner = next(self._owners(reduction), "") if self._writes else ""
        method += f"; it is the variance of {owner}" * bool(owner)
        method += _FRACTION * found.lacks_correction
        found = replace(found, formula_is="limit", variance_of=owner)
        answer = "biased" if self._is_bias else ANSWERS[side]
        return replace(found, answer=answer, verdict="proved", formula=formula, method=method)

    def _owners(self, reduction: LeadingTerms) -> Iterator[str]:
        """The first other entry for whose estimate this variance would be consistent."""
        for other in self._family.defined() if not self._is_bias and not self._held else ():
            alike = (other.target, other.asked_of("estimate")) == (
                self._entry.target,
                (self._assume, []),
            )
            if other is not self._entry and alike:
                with suppress(FormulaError):
                    wanted = f"first_order_variance({other.id}.estimate - {other.id}.target)"
                    own = self._state(f"limit({self._part}) == limit({wanted})")
                    if examine(reduced(own, after=reduction).statement, 2).failure:
                        continue
                    if self._decide(own).verdict == "proved":
                        yield other.id
                        return

    def _written(self, statement: Statement, reduction: LeadingTerms) -> str:
        """The leading terms of the two sides that do not cancel."""
        writer, (left, right) = writer_for(reduction), parse(statement.text).args
        sides = (writer.limits.limit(n, reduction.order) for n in (statement.left, statement.right))
        terms = [*map(writer.lemmas.terms, sides)]
        own, others = writer.lemmas.unmatched(*terms)
        kept = [*(terms[0][at] for at in own), *(tidy("neg", terms[1][at]) for at in others)]
        formula = writer.formula(kept, leading=True)
        back = self._state(fitting(f"{left} - {right} == {formula}"))
        evidence = examine(exact := reduced(back, after=reduction).statement, _CASES)
        checked = not self._literally or (
            not evidence.failure and opinion_on(exact).vouches(evidence)
        )
        if evidence.held and not evidence.failure and checked:
            return str(formula)
        raise GaveUp("the gap has no short form")

    def _sign(
        self, first: object, second: object, *premises: str, after: LeadingTerms | None = None
    ) -> int:
        """Of the first less the second, where that is proved."""
        return sign_of(
            lambda text: self._state(text, *premises),
            first,
            second,
            after,
            literally=self._literally,
        )


class BareQuestion(Question):
    """Finds the answer and its verdict, and leaves the bias as it stands."""

    _writes = False
