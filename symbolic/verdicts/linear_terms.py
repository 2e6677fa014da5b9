"""Holds an entry's Taylor variables, and the variance written in them, to a second opinion."""

from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Literal as OneOf

from estimata.registry.errors import FormulaError, InternalError
from estimata.registry.estimators.variance_formulas import Linearised
from estimata.registry.language.syntax import parse
from estimata.registry.records.catalogue import Estimator, Family
from estimata.registry.unfolding.dependencies import qualified
from estimata.registry.unfolding.derived_functions import growth_of, sampling_of
from estimata.registry.unfolding.named_form import Folder
from estimata.registry.unfolding.statement import Statement, state
from estimata.symbolic.literal.glossary import Unreadable
from estimata.symbolic.literal.worlds import TooManyWorlds
from estimata.symbolic.verdicts.second_opinions import Literal, Witnessed, is_tame, witness
from estimata.symbolic.verdicts.trials import examine, small_cases
from estimata.symbolic.witness.trend import Share

Seen = OneOf["agrees", "differs", "unread"]
_CASES, _MOST_TRIED = 2, 8


class LinearTerms:
    def __init__(self, family: Family, entry: Estimator, found: Linearised) -> None:
        self._family, self._entry, self._found = family, entry, found

    def _state(self, *texts: str, part: str = "estimate") -> Statement:
        text, *require = (qualified(text, self._entry) for text in texts)
        return state(self._family, text, self._entry.asked_of(part)[0], require=require)

    def taylor(self) -> Seen:
        """One that differs is a fault of the derivation."""
        with suppress(FormulaError, Unreadable, TooManyWorlds):
            if rule := self._family.design.linearisation:
                own = self._state(f"{self._found.taylor['u']} == derivative(estimate, {rule.by})")
                return "agrees" if Literal(own).vouches(examine(own, _MOST_TRIED)) else "unread"
            draws = (self._family.draws[name.removeprefix("u_")] for name in self._found.taylor)
            seen = [self._is_linear_term(level) for level in sorted({d.depth for d in draws})]
            return "agrees" if all(seen) else "unread"
        return "unread"

    def _is_linear_term(self, level: int) -> bool:
        """As the draws of this level grow. False if no case says."""
        same, shares = self._state("estimate == estimate"), []
        growth, fold = growth_of(same.unfolder, (), level), Folder(same.unfolder).fold
        for step in sampling_of(same.unfolder).steps:
            if step.draw.depth == level and (u := self._found.taylor.get(f"u_{step.draw.name}")):
                is_steered = step.draw.is_phase and not step.draw.is_observed
                chance = fold(step.chance) if is_steered else parse("1")
                shares.append(Share(parse(step.draw.name), u, chance))
        trends = (
            witness(self._family, case, same.conditions, growth).remainder(self._entry, shares)
            for case in islice(filter(is_tame, small_cases(same)), _MOST_TRIED)
        )
        seen = list(islice(filter(None, trends), _CASES))
        if not all(trend.is_within(trend.right) for trend in seen):
            raise InternalError(
                f"the witness refutes the Taylor variables of {self._entry.id}. Trust neither "
                "them nor the derived variance, and please report this entry."
            )
        return bool(seen)

    def variance(self) -> Seen:
        """It may rightly differ, as one does that leaves out a correction."""
        error = "estimate - target" if self._entry.target else "estimate"
        held = self._entry.asked_of("variance")[1]
        given = f", given=stack({', '.join(held)})" if held[1:] else ""
        given = given or "".join(f", given={text}" for text in held)
        rule, variance = self._family.design.linearisation, "estimated_variance(estimate)"
        if self._entry.derives_variance:
            variance = "variance"
        elif rule:
            variance = rule.variance.replace("{u}", f"({self._found.taylor['u']})")
        text = f"limit({variance}) == limit(first_order_variance({error}{given}))"
        with suppress(FormulaError):
            own = self._state(text, *self._entry.requirements("variance"), part="variance")
            growth = growth_of(own.unfolder, own.premises)
            holds = Witnessed(replace(own, right=own.left, growth=growth)).holds()
            return "unread" if holds is None else "agrees" if holds else "differs"
        return "unread"
