"""Asks a second opinion: the literal interpreter on an exact statement, else the witness."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice

from estimata.registry.asymptotics.growth import Growth
from estimata.registry.cases.case import Case
from estimata.registry.errors import FormulaError, InternalError
from estimata.registry.language.syntax import EXPECTATIONS, Syntax, parse
from estimata.registry.language.tree import Node, has_expectation, is_indicator
from estimata.registry.memo import per_thread
from estimata.registry.records.catalogue import Estimator, Family
from estimata.registry.unfolding.dependencies import qualified
from estimata.registry.unfolding.named_form import Folder
from estimata.registry.unfolding.statement import Statement, stated, under
from estimata.registry.unfolding.unfolder import Scope
from estimata.registry.work import heed_clock
from estimata.symbolic.algebra.obstacles import GaveUp
from estimata.symbolic.expectation.closed_forms import closed_form
from estimata.symbolic.literal.glossary import Unreadable
from estimata.symbolic.literal.interpreter import Interpreter
from estimata.symbolic.literal.opinion import opinion
from estimata.symbolic.literal.worlds import TooManyWorlds
from estimata.symbolic.verdicts.trials import Evidence, Failure, enumerates, examine, small_cases
from estimata.symbolic.witness.trend import Trend, Witness

_LONGEST_UNNAMED = 12
_OPINIONS, _MOST_TRIED, _SEEDS = 2, 12, 4
# Larger or finer numbers could hide a term even at the witness's values of K.
_TAME = 10**5


def disagreement(statement: Statement, other: str) -> InternalError:
    return InternalError(
        f"the verifier accepts `{statement.text}`, which {other} refutes. "
        "Trust neither, and please report this statement."
    )


def without_limits(syntax: Syntax) -> Syntax:
    """In a statement a limit is its formula; the interpreter meets only those of definitions."""
    args = tuple(map(without_limits, syntax.args))
    return args[0] if syntax[:2] == ("call", "limit") else syntax._replace(args=args)


class Speller:
    """Folds a derived variance back into syntax, and an expectation into its closed form."""

    def __init__(self, family: Family, conditions: tuple[str, ...]) -> None:
        self.terms: dict[str, Syntax] = {}
        self._conditions, (self._unfold, self._setting) = conditions, under(family, conditions)
        self._folder: Folder | None = None
        self._known: dict[tuple[Syntax, Estimator | None, bool], Syntax] = {}

    def spelled(self, call: Syntax, entry: Estimator | None, *, printed: bool) -> Syntax:
        if printed and call.text in EXPECTATIONS:
            raise Unreadable(call.text)
        if (call, entry, printed) not in self._known:
            try:
                node = self._unfold.in_scope(call, Scope({}, entry, printed, call.text == "limit"))
                if call.text in EXPECTATIONS:
                    node = self._closed(call, node, entry)
                elif has_expectation(node):
                    node = self._averaged(node)
                if has_expectation(node):  # a higher moment of an error is its own closed form
                    raise Unreadable(call.text)
                self._known[call, entry, printed] = self._folded(node)
            except (FormulaError, GaveUp):
                raise Unreadable(call.text) from None
        return self._known[call, entry, printed]

    def _closed(self, call: Syntax, node: Node, entry: Estimator | None) -> Node:
        """The witness cannot list the samples, so the interpreter vouches for the closed form."""
        family, conditions = self._setting.family, self._conditions
        formula, needed, _ = closed_form(
            self._setting, node, stated(family, parse("0 == 0"), conditions).premises
        )
        call = parse(qualified(str(call), entry)) if entry else without_limits(call)
        back = stated(family, Syntax("==", args=(call, formula)), conditions, needed)
        if not Literal(back).vouches(examine(back, 6)):
            raise Unreadable(call.text)
        return back.right

    def _averaged(self, node: Node) -> Node:
        """A limit averages over later stages alone, for which the language has no word."""
        premises = stated(self._setting.family, parse("0 == 0"), self._conditions).premises
        return self._unfold.formula(closed_form(self._setting, node, premises).formula)

    def _folded(self, root: Node) -> Syntax:
        folder = self._folder = self._folder or Folder(self._unfold, for_second_opinion=True)
        for node in root.walk():
            is_long = node.size > _LONGEST_UNNAMED and node.op != "draw" and not is_indicator(node)
            if is_long and (syntax := folder.fold(node)).kind != "name":
                self.terms[name := f"_{len(self.terms)}"] = syntax
                folder.add({node: Syntax("name", name)})
        return folder.fold(root)


speller = per_thread(64)(Speller)


def _new_interpreter(family: Family, case: Case, conditions: tuple[str, ...]) -> Interpreter:
    return Interpreter(family, case, conditions, speller(family, conditions))


_interpreter = per_thread(128)(_new_interpreter)


class Literal:
    """`unread` names what it met and could not evaluate."""

    name, unread = "the literal interpreter", ""

    def __init__(self, statement: Statement) -> None:
        self._statement = statement

    def holds_on(self, case: Case) -> bool | None:
        """None if the case says nothing."""
        own = self._statement
        # Worlds that are at hand would not count against its limit, so these get a new interpreter.
        reader = _new_interpreter if enumerates(own) else _interpreter
        try:
            interpreter = reader(own.setting.family, case, own.conditions)
            return opinion(interpreter, own.text, own.conditions, own.required)
        except Unreadable as error:
            self.unread = str(error)
            return None

    def confirms(self, failure: Failure) -> bool:
        """A tree may be defined in a few more places than its formula, and rounds differently."""
        holds = self.holds_on(failure.case)
        if holds and not failure.rounded and failure.member is None:
            raise InternalError(
                f"exact arithmetic refutes `{self._statement.text}`, and the literal interpreter "
                "does not. Trust neither, and please report this statement."
            )
        return holds is False

    def vouches(self, evidence: Evidence) -> bool:
        """First on cases of middling size: the smallest say little, and the largest are slow."""
        cases = sorted((exact.case for exact in evidence.held), key=lambda c: c.count(c.innermost))
        start, agreed = max(len(cases) // 3 - 1, 0), 0
        for tried, case in enumerate([*cases[start:], *cases[:start]][:_MOST_TRIED], 1):
            heed_clock()
            if (holds := self.holds_on(case)) is False:
                raise disagreement(self._statement, self.name)
            agreed += bool(holds)
            if self.unread or (agreed and tried >= _OPINIONS):
                break
        return bool(agreed)


@per_thread(8)
def witness(family: Family, case: Case, conditions: tuple[str, ...], growth: Growth) -> Witness:
    glossary = speller(family, conditions)
    return Witness(family, case, conditions, growth.level, dict(growth.powers), glossary)


def is_tame(case: Case) -> bool:
    numbers = (number for cells in case.values.values() for cell in cells for number in cell)
    return all(max(abs(n.numerator), n.denominator) <= _TAME for n in numbers)


class Witnessed:
    """Of a statement about large samples. Its exact form only says which populations are general.

    `agrees` says that a counterexample's sides differ by no more than a term of lower order.
    """

    name, unread, agrees = "the witness", "", False

    def __init__(self, exact: Statement) -> None:
        self._statement, self._syntax = exact, parse(exact.text)
        self._drops_terms = "limit" in exact.derives
        self._general: list[Trend] = []
        self._more = self._trends()

    def trend(self, case: Case, seed: int = 0) -> Trend | None:
        own = self._statement
        assert own.growth
        heed_clock()
        try:
            seen = witness(own.setting.family, case, own.conditions, own.growth)
            return seen.trend(self._syntax, own.required, seed, with_effect=not self._drops_terms)
        except Unreadable as error:
            self.unread = str(error)
        except TooManyWorlds:
            pass
        return None

    def populations(self) -> Iterator[Case]:
        defined = replace(self._statement, left=self._statement.right, relation="==")
        return islice(filter(is_tame, small_cases(defined, self._statement.left)), _MOST_TRIED)

    def _trends(self) -> Iterator[Trend]:
        for seed, case in enumerate(self.populations()):
            if found := self.trend(case, seed * (self._statement.relation != "==")):
                yield found
            if self.unread:
                return

    def _scale(self, trend: Trend) -> float:
        """The order that the gap must stay below, as far as this population shows it."""
        if trend.effect > -math.inf:
            return trend.effect
        right = self._syntax.args[1]
        return 0 if right.kind == "number" and not float(right.text) else trend.right

    def _in_general(self, count: int, *others: Trend) -> float:
        """From at least so many populations in which it is not 0."""
        while sum(self._scale(own) > -math.inf for own in self._general) < count:
            if (found := next(self._more, None)) is None:
                break
            self._general.append(found)
        return max(map(self._scale, chain(self._general, others)), default=-math.inf)

    def _fails(self, trend: Trend, scale: float) -> bool:
        tied = self._statement.relation == "<" and trend._replace(excess=trend.gap).is_within(scale)
        return tied or not trend.is_within(scale)

    def confirms(self, failure: Failure) -> bool:
        for seed in range(_SEEDS if self._statement.relation != "==" else 1):
            if not is_tame(failure.case) or (trend := self.trend(failure.case, seed)) is None:
                return False
            if self._fails(trend, self._in_general(1, trend)):
                return True
            self.agrees = True
        return False

    def holds(self) -> bool | None:
        """None if no population says."""
        if self._in_general(_OPINIONS) == -math.inf:
            is_zero = bool(self._general) and all(own.gap == -math.inf for own in self._general)
            return is_zero or None
        scales = (self._in_general(wanted) for wanted in (_OPINIONS, _MOST_TRIED))
        return any(all(own.is_within(scale) for own in self._general) for scale in scales)

    def vouches(self, _: Evidence | None = None) -> bool:
        if (holds := self.holds()) is False:
            raise disagreement(self._statement, self.name)
        return bool(holds)

    @property
    def trends(self) -> Sequence[Trend]:
        return self._general


Opinion = Literal | Witnessed


def opinion_on(exact: Statement) -> Opinion:
    return Witnessed(exact) if exact.growth else Literal(exact)
