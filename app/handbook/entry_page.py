"""What the page and the report say about one entry."""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from estimata.audits.answers import in_short
from estimata.families.adapters import has_adapter
from estimata.handbook.content import Chapter
from estimata.lookup.entries import Entry, public_entry
from estimata.registry.estimators.observables import names_read
from estimata.registry.language.syntax import Syntax, marked, parse
from estimata.registry.records.catalogue import Definition, Estimator
from estimata.registry.records.documents import Place
from estimata.registry.unfolding.dependencies import dependencies
from estimata.verification.evidence import Grounds

_LONGEST_ASIDE = 400
_FORMULAS = {
    "bias": "Its exact bias",
    "next term": "Its bias, to the next order",
    "limit": "The limit of its bias",
}


class Answer(NamedTuple):
    item: dict[str, Any]
    grounds: Grounds

    @property
    def sentence(self) -> str:
        return in_short(self.item)

    @property
    def statement(self) -> str:
        """The answer alone."""
        return in_short(self.item | {"ratios": []})

    @property
    def bias(self) -> str:
        return "" if self.item["formula"] == "0" else str(self.item["formula"])

    def repair_of(self, entry: Estimator) -> tuple[str, Syntax, Syntax]:
        """The part, its formula as typed and as repaired, with the terms that differ marked."""
        part = "estimate" if self.item["question"] == "bias" else self.item["question"]
        typed, repaired = parse(entry.parts[part]), parse(self.item["repair"])
        return part, marked(typed, repaired), marked(repaired, typed)

    @property
    def is_digression(self) -> bool:
        """Whether its formula is of a bias that vanishes, and too long for print."""
        return self.item["answer"] == "consistent" and len(self.bias) > _LONGEST_ASIDE

    @property
    def bias_is(self) -> str:
        """What the formula stands for."""
        return _FORMULAS[self.item["formula_is"]]


@dataclass
class Profile:
    chapter: Chapter
    entry: Estimator

    @cached_property
    def public(self) -> Entry:
        return public_entry(self.entry, self.chapter.registry)

    @cached_property
    def design(self) -> list[str]:
        """Sentences on the draws that this entry's design has."""
        family, lacking = self.chapter.family, self.chapter.family.lacks(self.entry)
        draws = []
        for draw in (draw for draw in family.draws.values() if draw.name not in lacking):
            outer = next((own for own in draw.chain[1:] if own.name not in lacking), None)
            # A simple random sample of uniform points is uniform points.
            kind = draw.chain[-1].kind if draw.is_phase and outer is None else draw.kind
            draws.append(replace(draw, outer=outer, kind=kind))
        named = [f"{d.name}: {own}." for d in draws if (own := family.names[d.name].meaning)]
        conditions = (family.conditions[name] for name in self.entry.asked_of("estimate")[0])
        return [
            *family.in_words(draws),
            *[" ".join(named)] * (bool(named) and not family.is_declared),
            *(own.meaning for own in conditions if own.layout and own.meaning),
        ]

    @property
    def symbols(self) -> list[Definition]:
        """Each before those that it uses."""
        family, entry = self.chapter.family, self.entry
        used = (name for own in entry.formulas for name in dependencies(family, own, entry))
        return [family.names[name] for name in dict.fromkeys(used) if "." not in name][::-1]

    @property
    def answers(self) -> list[Answer]:
        return [Answer(*pair) for pair in self.chapter.answers_on(self.entry)]

    @property
    def premises(self) -> list[str]:
        return list(dict.fromkeys(text for own in self.answers for text in own.item["premises"]))

    @cached_property
    def derived(self) -> dict[str, str]:
        """The Taylor variables and the variance in them, if the design gives one."""
        return dict(self.public.to_dict().get("derived", {}))

    @property
    def published(self) -> str:
        """The part with the variance that the source gives."""
        if "published_variance" in self.entry.parts:
            return "published_variance"
        return "variance" * ("variance" in self.entry.parts and not self.entry.derives_variance)

    @property
    def identical(self) -> list[str]:
        sets = ((found.entry, *found.related) for found in self.chapter.findings("identical"))
        return [id for ids in sets if self.entry.id in ids for id in ids if id != self.entry.id]

    @property
    def columns(self) -> list[str]:
        """What a data file must give, where the family has no example to show it."""
        family = self.chapter.family
        if has_adapter(family) or not family.is_declared:
            return []
        return names_read(family, self.entry)

    @property
    def commands(self) -> Iterator[str]:
        family, id = self.chapter.family, self.entry.id
        documents = self.chapter.registry.documents if self.chapter.is_users(self.entry) else ()
        specs = [word for own in documents if Place(own).is_users for word in ("--spec", own.path)]
        data = "--example" if family.design.example else "sample.csv"
        commands = [["estimate", family.name, data, "--entry", id]]
        commands *= has_adapter(family) or family.is_declared
        commands += [["assess", id]] * bool(self.entry.target) + [["show", id, "--unfold"]]
        return (shlex.join(["estimata", *words, *specs]) for words in commands)
