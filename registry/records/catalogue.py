"""The loaded spec: families with their names, entries and claims, and lookup."""

import itertools
import os
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, TypeVar

from estimata.registry.errors import InputError, suggest
from estimata.registry.language.tree import Variable
from estimata.registry.records import models
from estimata.registry.records.documents import Document, Place
from estimata.registry.records.draws import Draw, copied_levels

T = TypeVar("T")
DERIVED_VARIANCE = "estimated_variance(estimate)"
Definition = models.SymbolRecord | models.Sample | models.Quantity
Names = str | Iterable[str] | None


def names_given(names: Names) -> list[str]:
    """An option that takes one name or several, without repeats."""
    return list(dict.fromkeys([names] if isinstance(names, str) else names or ()))


class Index(dict[str, T], Generic[T]):
    """Records by name. It refuses a repeated name, and remembers where each was declared."""

    def __init__(self, what: str) -> None:
        super().__init__()
        self.what = what
        self.places: dict[str, Place] = {}

    def add(self, name: str, record: T, place: Place) -> None:
        if name in self:
            first, again = sorted((self.places[name], place), key=lambda p: p.is_users)
            raise again.error(
                f"the {self.what} {name!r} is already declared at {first}. Rename one."
            )
        self[name], self.places[name] = record, place

    def find(self, name: str) -> T:
        if name not in self:
            raise InputError(f"unknown {self.what} {name!r}. {suggest(str(name), self)}")
        return self[name]


@dataclass(frozen=True, eq=False)
class Estimator:
    """An entry with its axes resolved and its default parts filled in."""

    record: models.EntryRecord
    family: str
    axes: dict[str, str]
    parts: dict[str, str]
    lets: dict[str, models.Let] = field(default_factory=dict)
    target: str = ""
    given: tuple[str, ...] = ()
    questions: tuple[models.AssessmentRecord, ...] = ()
    derived_requires: tuple[str, ...] = ()  # of a variance that the design gives it
    no_variance: str = ""  # why the design gives it none

    @cached_property
    def formulas(self) -> dict[str, str]:
        """All that it names: its parts, its own quantities and its target."""
        lets = {name: let.formula for name, let in self.lets.items()}
        return self.parts | lets | ({"target": self.target} if self.target else {})

    @property
    def id(self) -> str:
        return self.record.id

    @property
    def status(self) -> str:
        return "empty" if self.record.empty else "defined"

    @property
    def keywords(self) -> list[str]:
        return [] if "keywords" in self.parts else names_given(self.record.keywords)

    @property
    def target_meaning(self) -> str:
        """The target in the spec's own words, if it has any."""
        own = "" if "target_meaning" in self.parts else self.record.target_meaning
        shared = (q.target_meaning for q in reversed(self.questions) if q.target == self.target)
        return own or next(shared, "")

    @property
    def sources(self) -> list[models.Source]:
        source = self.record.source
        return source if isinstance(source, list) else [source]

    def sources_of(self, parts: Collection[str]) -> list[models.Source]:
        """The sources, narrowed to what they say about these parts."""
        narrowed = []
        for source in self.sources:
            cited = {part: at for part, at in source.by_part.items() if part in parts}
            whole = (source.at or source.derived) and (source.of or "estimate") in parts
            if cited or whole:
                own = (
                    source.model_dump(exclude=set(source.by_part))
                    if whole
                    else {"work": source.work}
                )
                narrowed.append(models.Source.model_validate(own | cited))
        return narrowed

    def requirements(self, part: str) -> list[str]:
        own = self.record.variance_requires if "variance" in part else []
        return [*self.record.requires, *own, *(self.derived_requires * (part == "variance"))]

    @property
    def derives_variance(self) -> bool:
        return "".join(self.parts.get("variance", "").split()) == DERIVED_VARIANCE

    @property
    def assessed_parts(self) -> list[str]:
        return [part for part in self.parts if part == "estimate" or "variance" in part]

    def asked_of(self, part: str) -> tuple[list[str], list[str]]:
        """The conditions under which a part is assessed, and what is given."""
        own = [q for q in self.questions if part in q.parts or not q.parts]
        assumed, given = ([x for q in own for x in getattr(q, k)] for k in ("assume", "given"))
        return assumed, [*self.given, *given]

    def matches(self, selection: models.Selection) -> bool:
        known = self.axes | {"id": self.id}
        return all(
            set(values) <= self.parts.keys() if axis == "has" else known.get(axis) in values
            for axis, values in selection.items()
        )


@dataclass(eq=False)
class Family:
    name: str
    design: models.Design
    place: Place
    names: Index[Definition] = field(default_factory=lambda: Index("symbol"))
    variables: dict[str, Variable] = field(default_factory=dict)
    parts: dict[str, models.Part] = field(default_factory=dict)
    dimensions: dict[str, tuple[int, int]] = field(default_factory=dict)
    draws: dict[str, Draw] = field(default_factory=dict)  # each after those it lies inside
    errors: dict[str, Draw] = field(default_factory=dict)
    facts: list[str] = field(default_factory=list)  # what the draws and errors need to exist
    yields: bool = False
    conditions: Index[models.Condition] = field(default_factory=lambda: Index("condition"))
    variants: Index[models.Variant] = field(default_factory=lambda: Index("variant"))
    entries: Index[Estimator] = field(default_factory=lambda: Index("entry"))
    claims: Index[models.Claim] = field(default_factory=lambda: Index("claim"))
    properties: Index[models.Property] = field(default_factory=lambda: Index("property"))
    errata: Index[models.Erratum] = field(default_factory=lambda: Index("erratum"))
    departures: Index[models.Departure] = field(default_factory=lambda: Index("departure"))

    @property
    def title(self) -> str:
        return self.design.title or self.name

    @cached_property
    def is_declared(self) -> bool:
        """Whether the design says all that reading and drawing a sample need."""
        sized = (draw.size or draw.probability for draw in self.design.draw.values())
        return bool(self.design.levels) and all(sized)

    @cached_property
    def copied(self) -> dict[int, Draw]:
        """The draws with replacement, by the level at which they copy units."""
        return copied_levels(self.draws)

    @property
    def draw_sizes(self) -> set[str]:
        """Each draw's `size` and `out_of`, as the spec writes them."""
        return {name for draw in self.draws.values() for name in (draw.size, draw.out_of)}

    @property
    def levels(self) -> list[str]:
        """Outermost first."""
        return self.design.levels or [level.name for level in self._two_levels]

    def noun(self, depth: int) -> str:
        """What sentences call one unit of that level."""
        level = self.levels[depth - 1]
        return self.design.nouns.get(level, level.replace("_", " "))

    @property
    def _two_levels(self) -> list[models.Level]:
        return [level for level in (self.design.groups, self.design.rows) if level]

    @cached_property
    def test_sizes(self) -> list[tuple[int, int]]:
        """For each level, the least and the most units in a unit of the level outside."""
        given = {level.name: level.test_sizes for level in self._two_levels}
        given |= self.design.test_sizes
        varied = {draw.depth for draw in self.draws.values()} | {len(self.levels)}
        usual = [[6, 10], [3, 6], [3, 4], [2, 3]][min(len(varied), 4) - 1]
        sizes = (
            given.get(level, usual if depth in varied else [1, 3 - (len(self.levels) > 3)])
            for depth, level in enumerate(self.levels, 1)
        )
        return [(min(pair), max(pair)) for pair in sizes]

    @cached_property
    def depths(self) -> dict[str, int]:
        return {name: depth for depth, name in enumerate(["", *self.levels])}

    @cached_property
    def complete(self) -> frozenset[str]:
        """The observed samples that hold every unit of their level."""
        return frozenset(
            name
            for name, record in self.names.items()
            if isinstance(record, models.Sample)
            and name in self.variables
            and record.share == 1
            and not record.inside
            and (name not in self.draws or self.draws[name].is_observed)
        )

    @property
    def cells(self) -> list[str]:
        """The ids that the design's patterns demand, such as `a.{b|c}`."""
        choices = ([piece.split("|") for piece in re.split(r"[{}]", p)] for p in self.design.cells)
        return ["".join(words) for pattern in choices for words in itertools.product(*pattern)]

    def example_options(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """A value that names a file beside the spec stands for that file."""
        folder = Path(self.place.document.path).parent

        def located(value: Any) -> Any:
            if isinstance(value, Mapping):
                return {name: located(own) for name, own in value.items()}
            names_file = isinstance(value, str) and "." in value and os.path.isfile(folder / value)
            return folder / value if names_file or str(value).endswith(".csv") else value

        return {name: located(value) for name, value in options.items()}

    def errata_of(self, entry_id: str) -> list[models.Erratum]:
        return [
            erratum
            for erratum in self.errata.values()
            if entry_id in (*erratum.entries, *(t.rpartition(".")[0] for t in erratum.printed))
        ]

    def is_built_in(self, assertion: models.Assertion) -> bool:
        """Whether the statement ships with estimata, and speaks of no entry of a user's."""
        place = self.claims.places.get(assertion.id) or self.properties.places[assertion.id]
        own = (name for name, at in self.entries.places.items() if at.is_users)
        return not place.is_users and not any(f"{name}." in assertion.statement for name in own)

    def defined(self) -> list[Estimator]:
        return [entry for entry in self.entries.values() if entry.parts]

    def lacks(self, entry: Estimator) -> dict[str, str]:
        """The names that the entry's design does not have, each with that design's title."""
        chosen = (axis.values.get(entry.axes.get(axis.name, "")) for axis in self.design.axis)
        return {name: value.title for value in chosen if value for name in value.lacks}

    def misprints(self) -> dict[str, str]:
        """The printed formulas that change a value, by `ID.part`."""
        errata = (erratum for erratum in self.errata.values() if erratum.kind == "value")
        return {target: text for erratum in errata for target, text in erratum.printed.items()}


@dataclass(eq=False)
class Registry:
    documents: tuple[Document, ...]
    families: Index[Family] = field(default_factory=lambda: Index("family"))
    works: Index[models.Work] = field(default_factory=lambda: Index("work"))
    entries: Index[Estimator] = field(default_factory=lambda: Index("entry"))
    studies: list[tuple[Family, dict[str, object], Place]] = field(default_factory=list)

    def select(self, family: Names) -> list[Family]:
        """A name that is no family's may be that of a collection, as `a` is of `a.b` and `a.c`."""
        found: list[Family] = []
        for name in names_given(family) or self.families:
            members = [own for key, own in self.families.items() if key.startswith(f"{name}.")]
            found += (
                members if members and name not in self.families else [self.families.find(name)]
            )
        return list(dict.fromkeys(found))

    def family_of(self, entry_id: str) -> Family:
        return self.families[self.entries.find(entry_id).family]
