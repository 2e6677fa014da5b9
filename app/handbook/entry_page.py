"""What the page and the report say about one entry."""

import shlex
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from estimata.estimation.commands import command_for, spec_flags
from estimata.families.adapters import has_adapter
from estimata.handbook.content import Chapter
from estimata.lookup.entries import Entry, public_entry
from estimata.prose.answers import Verdict
from estimata.prose.designs import Story
from estimata.prose.opening import Opening
from estimata.registry.estimators.observables import names_read
from estimata.registry.language.syntax import Syntax, marked, parse
from estimata.registry.records import models
from estimata.registry.records.catalogue import Definition, Estimator
from estimata.registry.unfolding.dependencies import dependencies
from estimata.verification.evidence import Grounds

_LONGEST_ASIDE = 160
_FORMULAS = {
    "bias": "Its exact bias",
    "next term": "The largest term of its bias, which is negligible in large samples",
    "limit": "Its bias in large samples",
}


class Answer(NamedTuple):
    verdict: Verdict
    grounds: Grounds

    @property
    def item(self) -> dict[str, Any]:
        return dict(self.verdict.item)

    @property
    def bias(self) -> str:
        return "" if self.item["formula"] == "0" else str(self.item["formula"])

    @property
    def repair(self) -> tuple[Syntax, Syntax]:
        """The formula as typed and as repaired, with the terms that differ marked."""
        typed = parse(self.verdict.entry.parts[self.verdict.part])
        repaired = parse(self.item["repair"])
        return marked(typed, repaired), marked(repaired, typed)

    @property
    def is_digression(self) -> bool:
        """Whether its formula is too long to be read beside the verdict."""
        return len(self.bias) > _LONGEST_ASIDE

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
    def story(self) -> Story:
        return Story(self.chapter.family, self.entry)

    @cached_property
    def opening(self) -> Opening:
        answers = self.chapter.dossier.answers
        return Opening(
            self.chapter.registry, self.entry, lambda own: [i for i, _ in answers.get(own.id, ())]
        )

    @property
    def symbols(self) -> list[Definition]:
        """Each before those that it uses."""
        family, entry = self.chapter.family, self.entry
        used = (name for own in entry.formulas for name in dependencies(family, own, entry))
        return [family.names[name] for name in dict.fromkeys(used) if "." not in name][::-1]

    @property
    def answers(self) -> list[Answer]:
        pairs = self.chapter.answers_on(self.entry)
        return [Answer(Verdict(self.entry, item), grounds) for item, grounds in pairs]

    def label(self, part: str) -> str:
        """It says whose variance a formula is."""
        return Verdict(self.entry, {"question": part}).subject

    @property
    def main_parts(self) -> list[str]:
        """With the variance that the badge judges first."""
        wanted = ("estimate", "published_variance", "variance")
        return [part for part in wanted if part in self.entry.parts]

    @cached_property
    def derived(self) -> dict[str, str]:
        """The Taylor variables and the variance in them, if the design gives one."""
        return dict(self.public.to_dict().get("derived", {}))

    @property
    def identical(self) -> list[str]:
        sets = ((found.entry, *found.related) for found in self.chapter.findings("identical"))
        return [id for ids in sets if self.entry.id in ids for id in ids if id != self.entry.id]

    @property
    def works(self) -> list[models.Work]:
        """Those that it cites, and those that misprint it."""
        errata = self.chapter.family.errata
        own = (errata[f.id] for f in self.chapter.findings("erratum") if f.entry == self.entry.id)
        names = (source.work for source in (*self.entry.sources, *(e.source for e in own)))
        return [self.chapter.registry.works[name] for name in dict.fromkeys(names) if name]

    @property
    def columns(self) -> list[str]:
        """What a data file must give, where no flag names the columns."""
        family = self.chapter.family
        if has_adapter(family) or not family.is_declared:
            return []
        return names_read(family, self.entry)

    @property
    def command(self) -> str:
        return command_for(self.chapter.registry, self.entry)

    def other_command(self, *words: str) -> str:
        flags = spec_flags(self.chapter.registry, self.entry)
        return shlex.join(["estimata", words[0], self.entry.id, *words[1:], *flags])
