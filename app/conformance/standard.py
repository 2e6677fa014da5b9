"""What an entry asks of a program: data sets that meet its premises, and their exact values."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

from estimata.conformance.cases import SCALES, drawn
from estimata.conformance.data_sets import DataSet, Encoding, data_set, known_quantities
from estimata.conformance.running.programs import Reply
from estimata.conformance.running.serve import LABELS
from estimata.families.adapters import has_adapter
from estimata.families.case_files import AREA, as_read
from estimata.registry.cases.case import Case
from estimata.registry.cases.exact_values import Exact
from estimata.registry.errors import FormulaError, InputError, first_few
from estimata.registry.memo import per_thread
from estimata.registry.records.catalogue import Estimator, Family
from estimata.registry.unfolding.dependencies import dependencies
from estimata.registry.unfolding.statement import predicate, state
from estimata.samples.case_values import Observed
from estimata.slips.measures import Numbers, numbers
from estimata.symbolic.verdicts.trials import admitted, equations_in

_ATTEMPTS, _LEAST_ATTEMPTS, _FRESH_SEEDS = 6, 12, 1000
# In operations on one unit. A maximum evaluates its function at many points.
_WORK_PER_CASE, _SCAN = 150_000, 50


class Exercise(NamedTuple):
    """`wanted` has the parts whose premises hold, with a value for each unit of their level.

    Unless it `is_regular`, some part has no value or is not assessed, and a program may refuse it.
    """

    exact: Exact
    encoding: Encoding
    data: DataSet
    wanted: dict[str, Numbers]
    is_regular: bool


def _of_area(given: dict[str, Any], family: Family) -> dict[str, Any]:
    """A table of results names its rows. Of areas, only one is asked about."""
    labels: list[str] = next((given[name] for name in LABELS if name in given), [])
    rows = slice(labels.index(AREA), labels.index(AREA) + 1) if AREA in labels else slice(None)
    kept = {k: own for k, own in given.items() if k not in (*LABELS, *family.levels)}
    return {name: own[rows] if isinstance(own, list) else own for name, own in kept.items()}


class Standard:
    def __init__(self, family: Family, entry: Estimator, assume: Sequence[str]) -> None:
        if not entry.parts:
            raise InputError(f"{entry.id} is an empty cell. {entry.record.empty}")
        if not (has_adapter(family) or family.is_declared):
            raise InputError(
                f"the family {family.name} has no layout for data. Declare its design: `levels`, "
                "and draws with their `size` or `probability`. `estimata new` writes an example."
            )
        self.family, self.entry, self.assume = family, entry, assume
        by_row = has_adapter(family)
        self.parts = [p for p in entry.parts if not (by_row and family.parts[p].per_row)]
        self.statement = cache(lambda p: state(family, f"{entry.id}.{p} == {entry.id}.{p}", assume))
        self.main = [part for part in ("estimate", "variance") if part in entry.parts]
        self._used = {name for part in self.main for name in dependencies(family, part, entry)}
        self._known = () if by_row else known_quantities(family, entry)
        self._kept_exercise = cache(self.exercise)

    def _assessed_if(self, part: str) -> list[str]:
        conditions = (self.family.conditions[name] for name in self.entry.asked_of(part)[0])
        return [text for own in conditions if not (own.set or own.layout) for text in own.holds]

    def exercise(self, case: Case, encoding: Encoding, parts: Sequence[str]) -> Exercise | None:
        """None unless one of the parts has a value."""
        case = as_read(case, self.family)
        exact, wanted = Exact(case), dict[str, Numbers]()
        with suppress(FormulaError):
            for part in parts:
                statement = self.statement(part)
                if admitted(statement, exact):
                    values = numbers(exact, statement.left, statement.left.depth)
                    wanted |= {} if all(map(math.isnan, values)) else {part: values}
            first = self.statement("estimate")
            observed = Observed(case, first.unfolder)
            if wanted and (
                data := data_set(observed, self._used, self._known, encoding, first.left.depth)
            ):
                facts = (predicate(first.unfolder, t) for p in parts for t in self._assessed_if(p))
                holds = all(all(exact.column(fact)) for fact in facts)
                return Exercise(exact, encoding, data, wanted, holds and len(wanted) == len(parts))
        return None

    def exercises(self, parts: Sequence[str], *, fresh: bool = False) -> Iterator[Exercise]:
        """The smallest first. Most have a value of every part; `fresh` ones are new, and small."""
        statements = [self.statement(part) for part in parts]
        equations = tuple(dict.fromkeys(e for own in statements for e in equations_in(own)))
        nodes = {node for own in statements for node in own.nodes}
        work = len(nodes) * (_SCAN if any(node.operator.binds for node in nodes) else 1)
        for count, units in SCALES[1:4] if fresh else SCALES:
            if units > SCALES[2].units and units * work > _WORK_PER_CASE:
                return
            regular = others = 0
            for number in range(max(count * _ATTEMPTS, _LEAST_ATTEMPTS)):
                case = drawn(statements[0].setting, units, number + _FRESH_SEEDS * fresh, equations)
                encoding = Encoding((number + 1) * (number % 4 != 3), restarts=number % 2 == 1)
                if case and (found := self._kept_exercise(case, encoding, tuple(parts))):
                    regular, others = regular + found.is_regular, others + (not found.is_regular)
                    yield from [found] * (found.is_regular or others <= count // 3)
                if regular >= count:
                    break

    def given(self, reply: Reply) -> dict[str, Any] | None:
        """What a reply has for this entry. None if it has results only for other entries."""
        value, short = reply.value, self.entry.id.removeprefix(f"{self.family.name}.")
        if not isinstance(value, dict):
            return {}
        if value and all(isinstance(own, dict) for own in value.values()):
            value = value.get(self.entry.id, value.get(short))
        return value and _of_area(value, self.family)

    def claims(self, reply: Reply) -> dict[str, str]:
        """The part that each known name of a reply stands for."""
        names = {part: part for part in self.parts} | (
            {"se": "variance"} if "variance" in self.parts else {}
        )
        return {name: names[name] for name in self.given(reply) or () if name in names}

    def found(self, reply: Reply, exercise: Exercise, name: str) -> Numbers | str:
        """The values under that name for each unit, with NaN where none is asked; or the fault."""
        if reply.error:
            return reply.error
        part, given = "variance" if name == "se" else name, self.given(reply) or {}
        if name not in given:
            kind = "numbers without names" if isinstance(reply.value, list) else reply.value
            kind = f"only {first_few(given)}" if given else kind or "nothing"
            return (
                f"it returned {kind}. Return a named list or a dict with any of "
                f"{', '.join(self.parts)}{', se' * ('variance' in self.parts)}"
            )
        if not isinstance(values := given[name], list):
            return f"its {name} is {values or 'empty'}, and not a number"
        depth = self.statement(part).left.depth
        rows = exercise.data.units[depth - 1] if depth else [0]
        units = list(dict.fromkeys(rows))
        if len(values) not in (1, len(units), len(rows)):
            level = f" for each {self.family.levels[depth - 1]}" * bool(depth)
            return f"its {name} has {len(values)} numbers, and should have one{level}"
        if name == "se":
            values = [math.copysign(value * value, value) for value in values]
        by_unit = dict(zip(rows if len(values) == len(rows) else units, values, strict=False))
        wanted = exercise.wanted[part]
        asked = [unit for unit in by_unit if not math.isnan(wanted[unit])]
        # A variance of 0 or less has no standard error that rounding could not lose.
        asked = [unit for unit in asked if name != "se" or wanted[unit] > 0]
        if not all(math.isfinite(by_unit[unit]) for unit in asked):
            return f"its {name} is missing or not finite"
        return [by_unit[unit] if unit in asked else math.nan for unit in range(len(wanted))]


@per_thread(1)
def standard_of(family: Family, entry: Estimator, assume: tuple[str, ...]) -> Standard:
    """Exact values are the cost of a hearing, and the next program is often held to the same."""
    return Standard(family, entry, assume)
