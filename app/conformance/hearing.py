"""Asks a program about the data sets of one entry, and compares its replies."""

import statistics
from collections.abc import Sequence
from itertools import islice

from estimata.conformance.data_sets import DataSet
from estimata.conformance.running.programs import Program, Reply
from estimata.conformance.standard import Exercise, Standard
from estimata.registry.errors import InputError
from estimata.slips.measures import Numbers, agree

TOLERANCE = 1e-7
# A gap of this share of a part's usual size is rounding, even where its value is 0.
_FLOOR = 1e-10
_FIRST_CASES = 3


class Replies:
    """Entries that have a data set in common share its reply."""

    def __init__(self, program: Program) -> None:
        self.program, self._known = program, dict[str, Reply]()

    def to(self, data_sets: Sequence[DataSet]) -> list[Reply]:
        keys = [repr(own[:2]) for own in data_sets]
        new = {key: own for key, own in zip(keys, data_sets, strict=True) if key not in self._known}
        self._known |= zip(new, self.program.run([*new.values()]), strict=True)
        return [self._known[key] for key in keys]

    @property
    def are_by_entry(self) -> bool:
        values = (reply.value for reply in self._known.values() if isinstance(reply.value, dict))
        return any(isinstance(own, dict) for value in values for own in value.values())


class Hearing:
    def __init__(self, standard: Standard, replies: Replies) -> None:
        self.standard, self._replies = standard, replies
        self._floors: dict[str, float] = {}
        # The first replies say which parts the program has, and so which data sets it needs.
        exercises = standard.exercises(standard.main)
        first = [*islice((e for e in exercises if e.is_regular), _FIRST_CASES)]
        if not first:
            raise InputError(
                f"{standard.entry.id} has no value on any data set that was drawn for it. Check "
                "its premises, or assume less."
            )
        self._claims = self._claimed(self._ask(first))
        self._parts = list(dict.fromkeys(self._claims.values())) or standard.main
        self._heard = self._ask(self._exercises())
        self._claims |= {k: v for k, v in self._claimed(self._heard).items() if v in self._parts}

    def _exercises(self, *, fresh: bool = False) -> list[Exercise]:
        found = self.standard.exercises(self._parts, fresh=fresh)
        return sorted(found, key=lambda own: (not own.is_regular, own.data.size))

    def _ask(self, exercises: Sequence[Exercise]) -> list[tuple[Exercise, Reply]]:
        return list(zip(exercises, self._replies.to([e.data for e in exercises]), strict=True))

    def _claimed(self, heard: Sequence[tuple[Exercise, Reply]]) -> dict[str, str]:
        return {k: part for _, reply in heard for k, part in self.standard.claims(reply).items()}

    @property
    def is_addressed(self) -> bool:
        """False if the program has results by entry, and none for this one."""
        return not self._replies.are_by_entry or any(self.standard.given(r) for _, r in self._heard)

    @property
    def unknown_names(self) -> set[str]:
        given = {name for _, reply in self._heard for name in self.standard.given(reply) or ()}
        return given - self._claims.keys() if self._claims else set()

    def _found(self, exercise: Exercise, reply: Reply, name: str) -> Numbers | str | None:
        """None where the part has no value, or the program may refuse because another has none."""
        if self._claims.get(name, name) not in exercise.wanted:
            return None
        found = self.standard.found(reply, exercise, name)
        may_refuse = not exercise.is_regular and not reply.is_fatal
        return None if isinstance(found, str) and may_refuse else found

    def _outcome(self, exercise: Exercise, reply: Reply, name: str) -> str:
        if (found := self._found(exercise, reply, name)) is None:
            return ""
        if isinstance(found, str):
            return "failed"
        part = self._claims[name]
        is_same = agree(exercise.wanted[part], found, TOLERANCE, self._floor(part))
        return "conforms" if is_same else "differs"

    def _floor(self, part: str) -> float:
        if part not in self._floors:
            values = (abs(x) for own, _ in self._heard for x in own.wanted.get(part, ()))
            self._floors[part] = _FLOOR * statistics.median([x for x in values if x > 0] or [1])
        return self._floors[part]

    def outcomes(self) -> dict[str, dict[str, list[str]]]:
        """By part, and by each name under which the program gives it."""
        found: dict[str, dict[str, list[str]]] = {}
        for name, part in (self._claims or {"estimate": "estimate"}).items():
            found.setdefault(part, {})[name] = [self._outcome(*pair, name) for pair in self._heard]
        return {part: found[part] for part in self.standard.parts if part in found}
