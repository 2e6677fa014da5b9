"""An entry's design, target and premises, in its own phases and units."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NewType

from estimata.registry.errors import FormulaError, plural
from estimata.registry.language.syntax import Syntax, parse
from estimata.registry.records import models
from estimata.registry.records.catalogue import Estimator, Family
from estimata.registry.records.draws import Draw

# Words and formulas take turns in it, so that a page can set the formulas.
Sentence = NewType("Sentence", tuple[str, ...])
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth")
_BOUNDS = {">=": "at least", ">": "above", "<": "below", "<=": "at most"}
_STATISTICS = {"sum": "total", "mean": "mean", "quantile": "quantile", "var": "variance"}


def listed(items: Sequence[str]) -> str:
    if len(items) < 2:
        return "".join(items)
    comma = "," * (len(items) > 2 or any(len(item.split()) > 4 for item in items))
    return f"{', '.join(items[:-1])}{comma} and {items[-1]}"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def statistic_of(entry: Estimator) -> str:
    """What kind of quantity its target is: a total, mean, ratio or quantile. Else empty."""
    target = parse(entry.target or "0")
    if target.kind == "/" and all(side[:2] == ("call", "sum") for side in target.args):
        above, below = (side.args[0] for side in target.args)
        return "mean" if above.kind == "*" and below in above.args else "ratio"
    if target.kind == "call":
        return _STATISTICS.get(target.text, "")
    return next((word for word in _STATISTICS.values() if word in entry.target_meaning.split()), "")


class Story:
    """Of a family's design, or of the part of it that one entry has."""

    def __init__(self, family: Family, entry: Estimator | None = None) -> None:
        self.family, self.entry = family, entry
        assumed = entry.asked_of("estimate")[0] if entry else []
        self._layouts = {family.conditions[name].layout for name in assumed}

    @property
    def has_single_rows(self) -> bool:
        return "one-row-per-group" in self._layouts

    def noun(self, depth: int) -> str:
        return self.family.noun(len(self.family.levels) if self.has_single_rows else depth)

    @property
    def draws(self) -> list[Draw]:
        lacking = self.family.lacks(self.entry) if self.entry else {}
        found: dict[str, Draw] = {}
        for draw in (draw for draw in self.family.draws.values() if draw.name not in lacking):
            outer = next((found[own.name] for own in draw.chain[1:] if own.name in found), None)
            # A simple random sample of uniform points is uniform points.
            kind = draw.chain[-1].kind if draw.is_phase and outer is None else draw.kind
            found[draw.name] = replace(draw, outer=outer, kind=kind)
        return [*found.values()]

    def _title(self, draw: Draw) -> str:
        if title := self.family.design.draw[draw.name].title:
            return title
        later = [own for own in self.draws if draw.name in [d.name for d in own.chain[1:2]]]
        steps = [draw] * (draw.outer is not None) or later
        if not steps or len(draw.chain) > len(_ORDINALS):
            return "sample" if len(self.draws) == 1 else f"sample {draw.name}"
        if steps[0].is_phase:
            return f"{_ORDINALS[sum(own.is_phase for own in draw.chain)]} phase"
        return f"{_ORDINALS[len({own.depth for own in draw.chain}) - 1]} stage"

    def _how(self, draw: Draw) -> str:
        units = "those" if draw.is_phase else plural(self.noun(draw.depth))
        if draw.kind.continuous:
            place = self.family.design.population or "the population"
            return f"{units} placed independently and uniformly in {place}"
        drawn = "drawn " * (draw.outer is not None and draw.outer.depth == draw.per)
        within = f" in each {drawn}{self.noun(draw.per)}" if draw.per else ""
        return draw.kind.of_units.format(units) + within

    def _step(self, draw: Draw) -> Sentence:
        pieces = [f"{capitalised(self._title(draw))}: {self._how(draw)}"]
        for words, formula in (
            (", among those with ", draw.frame and f"{draw.frame} == 1"),
            (", with the probability ", draw.parameter),
            (", of size ", draw.size),
            (" out of ", draw.out_of * draw.out_of.isidentifier() * bool(draw.size)),
        ):
            if formula:
                pieces[-1] += words
                pieces += [formula, ""]
        return Sentence((*pieces[:-1], f"{pieces[-1]}."))

    def _error(self, error: Draw) -> Sentence:
        meaning = self.family.names[error.name].meaning
        about = f" ({meaning})" * bool(meaning) + ", with the mean 0 and the variance "
        head = f"Each {self.noun(error.depth)} has an independent "
        return Sentence((head, error.name, about, error.parameter, "."))

    @property
    def told(self) -> list[Sentence]:
        design = self.family.design
        equations = (f"{name} == {text}" for name, text in design.model.items())
        return [
            *map(self._step, self.draws),
            *map(self._error, self.family.errors.values()),
            *(Sentence(("The model is ", text, ".")) for text in equations),
            *(Sentence(("The design requires ", text, ".")) for text in design.requires),
        ]

    @property
    def sentences(self) -> list[str]:
        return ["".join(own) for own in self.told]

    @property
    def source_of_data(self) -> str:
        """The start of a sentence."""
        if self.family.design.linearisation:
            return "from a sample with design weights"
        phrases = []
        for draw in self.draws:
            title = self.family.design.draw[draw.name].title
            phrases.append(self._how(draw) + f" ({title})" * bool(title))
        if phrases:
            return "under a model, and " * bool(self.family.errors) + f"from {listed(phrases)}"
        return "under a model" * bool(self.family.design.model)

    def _variable(self, term: Syntax) -> str:
        """A factor that marks the domain is left to the caller."""
        factors = term.args if term.kind == "*" else (term,)
        kept = [own for own in factors if not self._is_domain(own)]
        if len(kept) != 1 or kept[0].kind != "name" or kept[0].text not in self.family.names:
            return str(term)
        name = kept[0].text
        meaning = self.family.names[name].meaning
        is_noun = 0 < len(meaning.split()) < 5 and meaning[0].isalpha()
        return f"the {meaning}" if is_noun and self._has_own_meaning(name) else name

    def _has_own_meaning(self, name: str) -> bool:
        datum = self.family.design.data.get(name)
        return not isinstance(datum, str) and (datum is None or bool(datum.meaning))

    def _is_domain(self, term: Syntax) -> bool:
        symbol = self.family.variables.get(term.text) if term.kind == "name" else None
        return symbol is not None and symbol.kind == "area"

    @property
    def target(self) -> str:
        assert self.entry
        target, kind = parse(self.entry.target or "0"), statistic_of(self.entry)
        if self.entry.target_meaning or not self.entry.target:
            return self.entry.target_meaning or "a quantity that it does not name"
        calls = target.args if target.kind == "/" else (target,)
        sets = {own.args[-1 - (own.args[-1].kind == "keyword")] for own in calls if kind}
        per = [a.args[0].text for own in calls for a in own.args if a[:2] == ("keyword", "per")]
        if not kind or not all(self._is_domain(s) or s.text in self.family.levels for s in sets):
            return f"the quantity {target}"
        place = "a domain" if any(map(self._is_domain, target.walk())) else ""
        place = place or self.family.design.population or "the population"
        place = f"each {self.noun(self.family.depths[per[0]])}" if per else place
        first, second = (self._variable(own.args[0]) for own in (calls[0], calls[-1]))
        if kind == "ratio":
            return f"the ratio of the totals of {first} and {second} in {place}"
        if kind == "quantile":
            kind = "the median" if str(target.args[1]) in ("1 / 2", "0.5") else "a quantile"
        return f"{kind if ' ' in kind else f'the {kind}'} of {first} in {place}"

    def _counted(self, term: Syntax) -> str:
        """What a count counts. Empty if the term is none."""
        family = self.family
        record = family.names.get(term.text) if term.kind == "name" else None
        for draw in (draw for draw in self.draws if record and draw.size == record.name):
            within = f" in each {self.noun(draw.per)}" if draw.per else ""
            own = f" of the {self._title(draw)}" * (len(self.draws) > 1)
            return f"{'sampled ' * (not own)}{plural(self.noun(draw.depth))}{own}{within}"
        if isinstance(record, models.Quantity):
            term = parse(record.formula)
        if term[:2] != ("call", "size") or not (counted := family.names.get(term.args[0].text)):
            return ""
        per = [family.depths.get(own.args[0].text, 0) for own in term.args[1:]]
        units, drawn = counted.meaning, family.design.draw.get(counted.name)
        if isinstance(counted, models.SymbolRecord):  # a flag, whose meaning is no plural
            depth = family.variables[counted.name].depth
            units = f"{plural(self.noun(depth))} with {counted.name} = 1"
        elif drawn and not drawn.meaning:
            units = f"sampled {plural(self.noun(family.depths[drawn.level]))}"
        return units + f" in each {self.noun(per[0])}" if per and units else units

    def premise(self, text: str) -> str:
        """In words. Empty where the formula is the plainest way to say it."""
        if condition := self.family.conditions.get(text):
            return " ".join((condition.meaning or text).split()).rstrip(".")
        with suppress(FormulaError):
            syntax = parse(text)
            if syntax.kind in _BOUNDS and (units := self._counted(syntax.args[0])):
                bound = self._bound(syntax.args[1])
                return f"The number of {units} is {_BOUNDS[syntax.kind]} {bound}" * bool(bound)
        return ""

    def _bound(self, term: Syntax) -> str:
        if term.kind == "number":
            return term.text
        vector = (
            self.family.names.get(term.args[0].text) if term[:2] == ("call", "length") else None
        )
        units = vector.meaning if vector else self._counted(term)
        return f"the number of {units}" * bool(units)

    def worth_stating(self, premises: Sequence[str]) -> list[str]:
        """Without the condition that only says what the entry's own units are."""
        conditions = self.family.conditions
        single = {name for name, own in conditions.items() if own.layout == "one-row-per-group"}
        return [text for text in premises if not (self.has_single_rows and text in single)]

    def premises(self, premises: Sequence[str]) -> list[str]:
        """For a terminal: each in words, with the name or formula that commands take."""
        pairs = ((self.premise(text), text) for text in self.worth_stating(premises))
        return [f"{words} ({text})" if words not in ("", text) else text for words, text in pairs]
