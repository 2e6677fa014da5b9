"""An answer that is not right: how far off it is, and the smallest change that makes it right."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from estimata.assessment.gaps import times_true
from estimata.assessment.questions import ANSWERS, RIGHT, SIGNS, Assessment, BareQuestion, Question
from estimata.registry.errors import FormulaError, InputError
from estimata.registry.estimators.observables import observing, outside_known, unobserved
from estimata.registry.estimators.variance_choice import best_kind, published_part, with_variance
from estimata.registry.language.syntax import Syntax, call, parse
from estimata.registry.unfolding.dependencies import qualified
from estimata.slips.cancelling import outside
from estimata.slips.differences import difference
from estimata.slips.measures import Measure
from estimata.slips.places import Edit, TypedPart
from estimata.slips.repairs import candidates, in_expectation, in_limit, with_formulas
from estimata.symbolic.expectation.closed_forms import without_closed_form
from estimata.symbolic.verdicts.large_sample import exact_form
from estimata.symbolic.verdicts.trials import examine

_CASES = 6
_READABLE = 200  # characters


class Repairing(Question):
    def _answer(self) -> Assessment:
        found = super()._answer()
        if found.answer in RIGHT:
            return found
        found = self._with_repair(found)
        if self._is_bias:
            return found
        better = "" if found.answer == "undecided" else self._better_variance()
        return replace(self._with_size(found), better_variance=better)

    def _with_size(self, found: Assessment) -> Assessment:
        """A missing correction is shown at one sampling fraction, since it depends on that."""
        firsts = [draw for draw in self._family.draws.values() if draw.outer is None]
        halves = [f"2 * {d.size} == {d.out_of}" for d in firsts if d.out_of.isidentifier()]
        for more in [halves] * bool(halves and found.lacks_correction) + [[]]:
            with suppress(FormulaError):
                text = found.statement or self.exact_statement().text
                if times := times_true(self._state(text, *more)):
                    return replace(found, times_true=times, at_half=bool(more))
        return found

    def _better_variance(self) -> str:
        """The design's own, if the sample can give it and it is right."""
        family, entry = self._family, self._entry
        if self._part != f"{entry.id}.{published_part(entry)}" or not family.draws:
            return ""
        kind = best_kind(family)
        with suppress(FormulaError, InputError):
            changed = with_formulas(family, entry, {"variance": f"{kind}_variance(estimate)"})
            if family.is_declared:
                node = with_variance(observing(family).unfold, [entry], kind).part(
                    entry, "variance"
                )
                needs_joint = any(symbol.kind == "pairs" for symbol in node.variables)
                if needs_joint or any(unobserved(node, family)) or any(outside_known(node, family)):
                    return ""
            return kind * (
                BareQuestion(*changed, "variance", self._require).answer().answer in RIGHT
            )
        return ""

    def _measures(self) -> Iterator[Measure]:
        """The limit, and then the expectation if a formula may well meet that too."""
        limit = None
        with suppress(FormulaError):
            if limit := in_limit(self.limit_statement()):
                yield limit
        with suppress(FormulaError):
            statement = self.exact_statement()
            if limit and (self._is_bias or without_closed_form(statement)):
                return
            if self._is_bias:
                sides = (
                    f"expect({self._entry.id}.{p}{self._given})" for p in ("estimate", "target")
                )
                statement = self._state(" == ".join(sides))
            if exact := in_expectation(statement):
                yield exact

    def _with_repair(self, found: Assessment) -> Assessment:
        name = self._part.rpartition(".")[2]
        part = TypedPart(self._state("0 == 0").unfolder, self._entry, name)
        if any(node.op == "quantile" for node in part.root.walk()):  # no repair could be proved
            return found
        measures = [*self._measures()]
        if not measures or measures[0].fits(part.root):
            return found

        def question(change: Edit, about: str) -> "Repairing":
            texts = {name: str(change.formula)}
            return Repairing(*with_formulas(self._family, self._entry, texts), about, self._require)

        def is_better(change: Edit) -> bool:
            """An estimate should keep its variance, and a variance be unbiased."""
            if self._is_bias:
                return (
                    "variance" not in self._entry.parts or question(change, "variance").may_hold()
                )
            return all(own.fits(part.node(change.formula) or part.root) for own in measures[1:])

        for change in candidates(part, measures[0], is_better):
            if question(change, name).is_proved():
                found = replace(found, repair=str(change.formula), change=str(change))
                return self._by_repair(found, difference(part.syntax, change.formula))
        return found

    def _by_repair(self, found: Assessment, excess: Syntax) -> Assessment:
        """The bias is that of what the repair takes away, which may be shorter and have a sign."""
        excess = outside(excess, self._entry)
        is_short = 0 < len(found.formula) < max(2 * len(str(excess)), _READABLE)
        if is_short or not found.grows or found.verdict != "proved":
            return found
        left, right = parse(found.statement).args
        formula = call("limit", excess)
        back = self._state(f"{left} - {right} == {formula}")
        if self._decide(back).verdict != "proved":
            return found
        found = replace(found, formula=str(formula))
        if found.answer == "inconsistent" and (side := self._sign(excess, 0, *self._premises)):
            method = found.method.replace(SIGNS[0], SIGNS[side])
            found = replace(found, answer=ANSWERS[side], method=method)
        return found

    @property
    def _premises(self) -> list[str]:
        own = self._entry.requirements(self._part.rpartition(".")[2])
        return [qualified(text, self._entry) for text in own]

    def may_hold(self) -> bool:
        for statement in (self.limit_statement, self.exact_statement):
            with suppress(FormulaError):
                return not examine(exact_form(statement()), _CASES).failure
        return False

    def is_proved(self) -> bool:
        """Whether the answer is right, without the work of saying how it is wrong."""
        if not self.may_hold():
            return False
        found = super()._answer()
        return found.answer in RIGHT and found.verdict == "proved"
