"""The three sentences that open an entry: what it estimates, how far to trust it, what to use."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

from estimata.estimation.commands import command_for, example_has_variance
from estimata.prose.answers import Verdict
from estimata.prose.designs import Story, capitalised, listed
from estimata.registry.errors import plural
from estimata.registry.estimators.observables import observing
from estimata.registry.estimators.variance_choice import published_part
from estimata.registry.records.catalogue import Estimator, Registry
from estimata.registry.unfolding.dependencies import dependencies

Items = Sequence[Mapping[str, Any]]
_LONGEST_CHANGE = 120


class Opening:
    """`answers_on` gives an entry's assessments, and none if it has not been assessed."""

    def __init__(
        self, registry: Registry, entry: Estimator, answers_on: Callable[[Estimator], Items]
    ) -> None:
        self._registry, self._family = registry, registry.families[entry.family]
        self._entry, self._answers_on = entry, answers_on

    def _judged(self, entry: Estimator) -> list[Verdict]:
        """The estimate, and the variance that its source gives."""
        found = (Verdict(entry, item) for item in self._answers_on(entry))
        return [own for own in found if own.part in ("estimate", published_part(entry))]

    @cached_property
    def _verdicts(self) -> list[Verdict]:
        return self._judged(self._entry)

    def _known(self) -> Iterator[str]:
        family = self._family
        if family.is_declared and not family.design.linearisation:
            used = dependencies(family, "estimate", self._entry)
            for name in (name for name in observing(family).sources.values() if name in used):
                if name in family.names and name not in family.draw_sizes:
                    meaning = family.names[name].meaning.removeprefix("known ")
                    is_told = meaning and not isinstance(family.design.let.get(name), str)
                    yield f"the {meaning}" if is_told else name

    @property
    def purpose(self) -> str:
        story, axes = Story(self._family, self._entry), self._family.design.axis
        values = (axis.values.get(self._entry.axes.get(axis.name, "")) for axis in axes)
        where = [value.meaning for value in values if value and value.meaning]
        where += [f"you know {listed(known)}"] if (known := [*self._known()]) else []
        head = capitalised(", ".join(filter(None, (story.source_of_data, "it estimates"))))
        head += f" {story.target}"
        return head + f"; it applies where {listed(where)}" * bool(where) + "."

    @property
    def trust(self) -> str:
        if not self._entry.target:
            return "It has no target, so nothing can be said of its bias or its variance."
        if not (verdicts := self._verdicts):
            return "`estimata assess` says whether its estimate and its variance are right."
        first, *others = verdicts
        link = ", but " if others and first.is_right != others[0].is_right else ", and "
        clauses = link.join(own.clause for own in verdicts) + "; it has no variance" * (not others)
        tested = [f"the {own.subject}" for own in verdicts if own.item["verdict"] == "tested"]
        notes = [f"for {listed(tested)} that is tested, and not proved"] * bool(tested)
        # A proof covers a verdict, and not the figure that follows it.
        notes += ["proved"] * (
            not tested and all(own.is_right and not own.size for own in verdicts)
        )
        if (level := self._family.design.grows) and any(own.item["grows"] for own in verdicts):
            many = plural(self._family.noun(self._family.depths[level]))
            notes.append(f"a large sample is one of many {many}")
        return capitalised(clauses) + f" ({'; '.join(notes)})" * bool(notes) + "."

    def _sibling(self) -> Estimator | None:
        """The nearest entry of the same target and design whose estimate is right."""
        own, family = self._entry, self._family

        def rank(other: Estimator) -> tuple[int, int]:
            differences = sum(own.axes.get(axis) != value for axis, value in other.axes.items())
            return differences, sum(not each.is_right for each in self._judged(other))

        alike = (
            other
            for other in family.defined()
            if other.target == own.target and family.lacks(other).keys() == family.lacks(own).keys()
        )
        right = [e for e in alike if e is not own and any(v.is_right for v in self._judged(e)[:1])]
        return min(right, key=rank, default=None)

    def _name_of(self, other: Estimator) -> str:
        axes = (axis for axis in self._family.design.axis if axis.name in other.axes)
        differing = (a for a in axes if other.axes[a.name] != self._entry.axes.get(a.name))
        kind = " ".join(axis.values[other.axes[axis.name]].title for axis in differing)
        title = other.record.title or f"{kind} estimator" * bool(kind)
        return f"the {title}" if title else other.id

    def _better_variance(self, entry: Estimator) -> str:
        """The kind that is right where the entry's own is not, unless samples like its example
        are too small for that."""
        kinds = (own.item["better_variance"] for own in self._judged(entry)[1:])
        kind = next(kinds, "") * (published_part(entry) == "variance")
        return kind if kind and example_has_variance(self._registry, entry, kind) else ""

    def _run(self, entry: Estimator) -> str:
        flag = f" --variance {kind}" if (kind := self._better_variance(entry)) else ""
        return (command := command_for(self._registry, entry)) and command + flag

    @cached_property
    def _advice(self) -> tuple[str, str]:
        """The words, and the command that does it."""
        entry, verdicts = self._entry, self._verdicts
        run = self._run(entry)
        if not (wrong := next((own for own in verdicts if not own.is_right), None)):
            return "Use it as it stands" if verdicts else "To run it", run
        item = wrong.item
        if item["answer"] == "undecided":
            return "Check it by simulation on a population like yours before you rely on it", run
        if wrong.part == "estimate" and (other := self._sibling()):
            return f"Use {self._name_of(other)} instead", self._run(other)
        others = (Verdict(entry, own) for own in self._answers_on(entry))
        if wrong.part == "published_variance" and any(
            own.part == "variance" and own.is_right for own in others
        ):
            return "Use the derived variance instead, which is right and is the default", run
        if wrong.part != "estimate" and (kind := self._better_variance(entry)):
            return f"Use the {kind} variance instead", run
        if item["answer"] == "conservative":
            return "Use it, and take its intervals as wider than they need be", run
        if 0 < len(item["change"]) <= _LONGEST_CHANGE:
            return f"To make the {wrong.subject} right, {item['change']}", ""
        if (other := self._sibling()) and all(own.is_right for own in self._judged(other)):
            return f"Use {self._name_of(other)} instead", self._run(other)
        return f"No better {wrong.part.replace('_', ' ')} is known here, so use it with care", run

    @property
    def advice(self) -> str:
        return self._advice[0] + (":" if self._advice[1] else ".")

    @property
    def command(self) -> str:
        return self._advice[1]

    @property
    def sentences(self) -> list[str]:
        return [self.purpose, self.trust, f"{self.advice} {self.command}".strip()]
