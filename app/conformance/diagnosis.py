"""Shrinks the data set on which a program goes wrong, and finds the cause."""

import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

from estimata.conformance.cases import removals, without
from estimata.conformance.data_sets import Encoding
from estimata.conformance.hearing import TOLERANCE, Hearing, Replies
from estimata.conformance.naming import Name, consequence, names
from estimata.conformance.results import Conformance, Discrepancy
from estimata.conformance.running.programs import Program, Reply
from estimata.conformance.standard import Exercise, Standard
from estimata.registry.cases.case import Case
from estimata.registry.cases.reduction import WORK, shrink
from estimata.registry.errors import InputError, first_few, warn
from estimata.registry.unfolding.dependencies import qualified
from estimata.registry.work import Budget
from estimata.slips.measures import Measure, agree

_MOST_SEARCHES = 3
_MOST_NAMES, _ROWS_PER_CALL = 5, 60
_ENCODINGS = {
    Encoding(): "",
    Encoding(restarts=True): "It is right only while no label is used twice. These start again "
    "at 1 in each outer unit, so a unit is known only by its label together with the outer ones.",
}
_BY_ORDER = "It is right only while the rows are sorted by their labels."


class Diagnosis(Hearing):
    def __init__(self, standard: Standard, replies: Replies) -> None:
        super().__init__(standard, replies)
        self._named: dict[str, Name] = {}

    def items(self, *, searches: bool) -> Iterator[Conformance]:
        for part, by_name in self.outcomes().items():
            faults = [
                (kind, name, own.index(kind))
                for kind in ("differs", "failed")
                for name, own in by_name.items()
                if kind in own
            ]
            count = max(sum(map(bool, own)) for own in by_name.values())
            item = Conformance(self.standard.entry.id, part, "conforms", "", count)
            if faults:
                yield self._fault(item, *faults[0], searches=searches)
            elif count:
                sizes = [own.data.size for own, _ in self._heard if part in own.wanted]
                yield replace(
                    item,
                    explanation=f"It agrees to 7 digits on {count} data sets of {min(sizes)} to "
                    f"{max(sizes):,} rows. That is evidence, and no proof.",
                )
            else:
                raise InputError(
                    f"the {part} of {item.entry} has no value on any data set that was drawn for "
                    "it. Leave it out of the result, or assume less."
                )

    def _fault(
        self, item: Conformance, kind: str, name: str, at: int, *, searches: bool
    ) -> Conformance:
        exercise, reply = self._heard[at]
        if not reply.is_fatal:
            exercise = self._smallest(exercise, name, kind)
        cause, exercise = (
            ("", exercise) if reply.is_fatal else self._by_encoding(exercise, name, kind)
        )
        ((_, reply),) = self._ask([exercise])
        found, shown = self._found(exercise, reply, name), self._shown(exercise, reply, name)
        if isinstance(found, str):
            words = f"{found[0].upper()}{found[1:].rstrip('.')}. {cause}".strip()
            return replace(item, answer="failed", explanation=words, counterexample=shown)
        item = replace(item, answer="differs", counterexample=shown)
        named = None if cause else self._name(name, (exercise, reply), searches=searches)
        if named is None:
            return replace(item, explanation=cause or self._pattern(name))
        self._named[item.part] = named
        meaning = consequence(self.standard, item.part, self._named) if searches else ""
        words = f"It computes {named.words}. {meaning}"
        formula = qualified(str(named.formula), self.standard.entry)
        return replace(item, explanation=words.strip(), computes=formula)

    def _shown(self, exercise: Exercise, reply: Reply, name: str) -> Discrepancy:
        part, found = self._claims.get(name, name), self._found(exercise, reply, name)
        wanted, depth = exercise.wanted[part], self.standard.statement(part).left.depth
        units = list(dict.fromkeys(exercise.data.units[depth - 1])) if depth else [0]
        if found is None or isinstance(found, str):
            return Discrepancy(wanted[units[0]], None, name, 1, exercise.data)
        floor = self._floor(part)
        unit = next(u for u in units if not agree([wanted[u]], [found[u]], TOLERANCE, floor))
        return Discrepancy(wanted[unit], found[unit], name, units.index(unit) + 1, exercise.data)

    def _again(
        self, case: Case, encoding: Encoding, name: str, kind: str, like: Exercise
    ) -> Exercise | None:
        """The exercise, if the program has the same kind of fault on it."""
        own = self.standard.exercise(case, encoding, self._parts)
        if own is None or own.is_regular < like.is_regular:
            return None
        (_, reply), (_, before) = self._ask([own, like])
        same_error = kind != "failed" or reply.error[:40] == before.error[:40]
        return own if self._outcome(own, reply, name) == kind and same_error else None

    def _smallest(self, first: Exercise, name: str, kind: str) -> Exercise:
        found, family, calls = [first], self.standard.family, self._replies.program.calls
        budget = Budget(calls * _ROWS_PER_CALL * 2)

        def fails(case: Case | None) -> bool:
            own = case and self._again(case, first.encoding, name, kind, first)
            found.extend([own] if own else [])
            return bool(own)

        def without_rows(rows: Sequence[int]) -> bool:
            case = found[-1].exact.case
            smaller = without(case, family, rows) if budget.left > 0 else None
            return bool(
                smaller and budget.affords(_ROWS_PER_CALL + found[-1].data.size) and fails(smaller)
            )

        while any(map(without_rows, removals(found[-1].exact.case, family))):
            pass
        case, setting = found[-1].exact.case, self.standard.statement("estimate").setting
        work = WORK // calls * (1 + found[-1].data.size // _ROWS_PER_CALL)
        shrink(case, setting, case.values, fails, lambda _: work)
        return found[-1]

    def _by_encoding(self, exercise: Exercise, name: str, kind: str) -> tuple[str, Exercise]:
        """The plainest way to write the data on which the fault shows, with what that means."""
        for encoding, words in _ENCODINGS.items():
            possible = exercise.encoding.restarts or not encoding.restarts
            if possible and (
                own := self._again(exercise.exact.case, encoding, name, kind, exercise)
            ):
                return words, own
        return _BY_ORDER, exercise

    def _measure(self, heard: Sequence[tuple[Exercise, Reply]], name: str) -> Measure:
        found = ((own, self._found(own, reply, name)) for own, reply in heard)
        pairs = [(own.exact, x) for own, x in found if x is not None and not isinstance(x, str)]
        part = self._claims[name]
        cases, values = zip(*pairs, strict=True) if pairs else ((), ())
        measure = Measure(cases, values, self.standard.statement(part).left.depth, TOLERANCE)
        measure.floor = self._floor(part)
        return measure

    def _name(self, name: str, smallest: tuple[Exercise, Reply], *, searches: bool) -> Name | None:
        def rank(pair: tuple[Exercise, Reply]) -> tuple[bool, int]:
            """A case that tells formulas apart has a fault, and more than a few rows."""
            return self._outcome(*pair, name) != "differs", abs(pair[0].data.size - 9)

        measure = self._measure([*sorted(self._heard, key=rank), smallest], name)
        part, fresh = self._claims[name], None
        for found in islice(names(self.standard, part, measure, searches=searches), _MOST_NAMES):
            fresh = fresh or self._measure(self._ask(self._exercises(fresh=True)), name)
            node = self.standard.statement(part).unfolder.formula(
                found.formula, self.standard.entry
            )
            if fresh.cases and fresh.fits(node):
                return found
        return None

    def _pattern(self, name: str) -> str:
        """What the data sets with a difference have in common, where no formula was found."""
        sizes: dict[str, list[int]] = {"conforms": [], "differs": [], "failed": [], "": []}
        ratios = []
        for exercise, reply in self._heard:
            sizes[outcome := self._outcome(exercise, reply, name)].append(exercise.data.size)
            if outcome == "differs":
                shown = self._shown(exercise, reply, name)
                ratios += [(shown.found or 0) / shown.expected] if shown.expected else []
        same, other = sizes["conforms"], sizes["differs"]
        words = f"It differs on {len(other)} of {len(same) + len(other)} data sets"
        if ratios and all(math.isclose(ratio, 1, rel_tol=1e-4) for ratio in ratios):
            return f"{words}, but only from the fifth digit on. Does it round its result?"
        if ratios:
            words += (
                f", where it gives {min(ratios):.4g} to {max(ratios):.4g} times the exact value"
            )
        words += f", and only from {min(other)} rows on" * (
            len(same) > 5 and min(other) > statistics.median(same) * 2
        )
        return f"{words}. No entry, variant or small change of the formula has these values."


def heard(standards: Sequence[Standard], program: Program) -> list[Conformance]:
    replies = Replies(program)
    hearings = [Diagnosis(standard, replies) for standard in standards]
    if not (addressed := [own for own in hearings if own.is_addressed]):
        raise InputError(
            "the program returns its results by entry, but none for "
            f"{first_few(own.entry.id for own in standards)}. Name them by these ids."
        )
    if unknown := set.intersection(*(own.unknown_names for own in addressed)):
        warn(f"the program's {first_few(sorted(unknown))} is no part that can be compared.")
    # Of many entries, a search starts from the one whose values the program has most often.
    nearest = max(addressed, key=_agreement)
    are_few = len(hearings) <= _MOST_SEARCHES or replies.are_by_entry
    return [item for own in addressed for item in own.items(searches=are_few or own is nearest)]


def _agreement(hearing: Hearing) -> float:
    lists = [own for by_name in hearing.outcomes().values() for own in by_name.values()]
    return sum(own.count("conforms") / max(sum(map(bool, own)), 1) for own in lists)
