"""Entries and symbols as users see them: as text, as SymPy, and as mathematics in a notebook."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from estimata.arguments import checked
from estimata.output.latex_text import escape
from estimata.prose.designs import Story
from estimata.registry.errors import FormulaError, InputError, suggest
from estimata.registry.language.syntax import Syntax
from estimata.registry.records.catalogue import Estimator, Family, Registry
from estimata.registry.records.citations import in_words, reading, short_name
from estimata.registry.records.shipped import checked_entries
from estimata.simulation.findings import stored_findings

if TYPE_CHECKING:
    from estimata.symbolic.notation.typesetter import Typesetter


def _one_line(formula: str) -> str:
    return " ".join(formula.split())


def _typesetter(family: Family) -> "Typesetter":
    from estimata.symbolic.notation.typesetter import Typesetter

    return Typesetter(family)


def _sympy(family: Family, name: str, *, unfold: bool) -> Any:
    from estimata.registry.unfolding.unfolder import unfolder
    from estimata.symbolic.notation.sympy_form import differentiable, with_named_quantities

    unfolding = unfolder(family) if unfold else with_named_quantities(unfolder(family))
    return differentiable(unfolding.formula(Syntax("name", name)))


def _indexed(
    family: Family, entry: Estimator, part: str, dimensions: Mapping[str, int] | None
) -> Any:
    from estimata.registry.estimators.observables import as_observed
    from estimata.symbolic.notation.indexed_sympy import to_indexed

    return to_indexed(as_observed(family, part).part(entry, part), family, dimensions)


@dataclass(frozen=True)
class Symbol:
    """An observed symbol, a sample, a named quantity or a building block."""

    name: str
    meaning: str
    formula: str  # empty for what the data supply
    _family: Family = field(repr=False)

    def latex(self) -> str:
        return _typesetter(self._family).definition(self.name)

    def sympy(self) -> Any:
        """The definition, unfolded down to sums over the data."""
        return _sympy(self._family, self.name, unfold=True)

    def to_dict(self) -> dict[str, str]:
        takes = getattr(self._family.names[self.name], "takes", [])
        name = f"{self.name}({', '.join(takes)})" if takes else self.name
        return {"name": name, "formula": self.formula, "meaning": self.meaning}

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self.latex()}$"


def public_symbol(family: Family, name: str) -> Symbol:
    record = family.names.find(name)
    formula = getattr(record, "formula", "") or getattr(record, "where", "")
    return Symbol(name, record.meaning, _one_line(formula), family)


@dataclass(frozen=True)
class Entry:
    """One estimator of the registry. `parts` are its formulas, as the spec has them."""

    id: str
    family: str
    status: str
    axes: dict[str, str] = field(repr=False)
    parts: dict[str, str] = field(repr=False)
    _registry: Registry = field(repr=False)

    @property
    def _entry(self) -> Estimator:
        return self._registry.entries[self.id]

    @property
    def _family(self) -> Family:
        return self._registry.families[self.family]

    def _known(self, part: str) -> str:
        if self.status == "empty":
            raise InputError(f"{self.id} is an empty cell. {self._entry.record.empty}")
        if part not in (known := self._entry.formulas):
            raise InputError(f"{self.id} has no part {part!r}. {suggest(part, known)}")
        return part

    @checked
    def sympy(
        self,
        part: str = "estimate",
        *,
        unfold: bool = False,
        indexed: bool = False,
        dimensions: Mapping[str, int] | None = None,
    ) -> Any:
        """A SymPy expression in the named quantities, or unfolded down to sums over the data.

        With `indexed` it has SymPy's own sums, and matrices of the given `dimensions`.
        """
        if indexed:
            return _indexed(self._family, self._entry, self._known(part), dimensions)
        if dimensions is not None:
            raise InputError("dimensions are for the indexed form. Add indexed=True.")
        return _sympy(self._family, f"{self.id}.{self._known(part)}", unfold=unfold)

    @checked
    def latex(self, part: str | None = None) -> str:
        """The estimate and the variance, or one part, with all that they use. It needs amsmath."""
        from estimata.symbolic.notation.blocks import entry_block

        if part is not None and not self._family.is_declared:
            return _typesetter(self._family).equation(self._entry, self._known(part))
        parts = [self._known(part or "estimate")]
        parts += ["variance"] * (part is None and "variance" in self.parts)
        return entry_block(self._family, self._entry, parts, escape)

    def definitions(self) -> list[Symbol]:
        """Every symbol that the entry rests on, each after those that it uses."""
        return [public_symbol(self._family, name) for name in self._uses() if "." not in name]

    def _uses(self) -> list[str]:
        from estimata.registry.unfolding.dependencies import dependencies

        everything = Syntax("+", args=tuple(Syntax("name", part) for part in self.parts))
        return dependencies(self._family, everything, self._entry)

    @checked
    def to_dict(self, *, unfold: bool = False, linearise: bool = False) -> dict[str, Any]:
        record, works = self._entry.record, self._registry.works
        details: dict[str, Any] = {
            "id": self.id,
            "family": self.family,
            "status": self.status,
            "axes": self.axes,
            "source": "; ".join(in_words(source, works) for source in self._entry.sources),
            "works": [
                f"{short_name(works[name], works)}: {reading(works[name])}"
                for name in dict.fromkeys(source.work for source in self._entry.sources)
                if name and reading(works[name])
            ],
            "reason": record.empty,
            "parts": list(self.parts),
            **self.parts,
            "requires": record.requires,
            "variance_requires": record.variance_requires,
            "remark": " ".join(filter(None, (record.title, record.remark))),
            "errata": [
                {
                    "id": erratum.id,
                    "kind": erratum.kind,
                    "reading": erratum.reading,
                    "meaning": erratum.meaning,
                }
                for erratum in self._family.errata_of(self.id)
            ],
            "findings": [found.text for found in stored_findings() if found.entry == self.id],
        }
        if (own := self._entry).lets or own.target or self._family.is_declared:
            details["let"] = {name: _one_line(let.formula) for name, let in own.lets.items()}
            details |= {"target": own.target, "given": list(own.given)}
            details["design"] = Story(self._family, own).sentences * self._family.is_declared
        if self.parts:
            details |= self._derived()
        if unfold:
            details["definitions"] = [
                self._definition(name)
                for name in self._uses()
                if not name.startswith(f"{self.id}.")
            ]
        if linearise:
            from estimata.verification.published_variance import linearisation

            self._known("estimate")
            details["linearisation"] = linearisation(self._family, self._entry)
        return deepcopy(details)  # its lists are the catalogue's, which later calls read

    def _derived(self) -> dict[str, Any]:
        """Assessments take long, so only those that ship with a built-in entry are shown."""
        stored = {} if self._registry.entries.places[self.id].is_users else checked_entries()
        if details := stored.get(self.id):
            return {key: details[key] for key in ("derived", "assessments", "summary")}
        return self._linearised() | {
            "assessments": [],
            "summary": summary(self._registry, self.id, {}),
        }

    def _linearised(self) -> dict[str, Any]:
        from estimata.registry.estimators.variance_formulas import linearised

        try:
            found = linearised(self._family, self._entry)
        except FormulaError:
            return {"derived": {}}
        formulas = {name: str(formula) for name, formula in found.taylor.items()}
        details = {"derived": formulas | {"variance": str(found.variance)}}
        if self._registry.entries.places[self.id].is_users:  # the tests check the others
            from estimata.symbolic.verdicts.linear_terms import LinearTerms

            terms = LinearTerms(self._family, self._entry, found)
            details["witness"] = {"taylor": terms.taylor(), "variance": terms.variance()}
        return details

    def _definition(self, name: str) -> dict[str, str]:
        if "." not in name:
            return public_symbol(self._family, name).to_dict()
        other, _, part = name.rpartition(".")
        owner = self._family.entries[other.removesuffix(".printed")]
        record = owner.lets.get(part) or self._family.parts.get(part)
        meaning = record.meaning if record else "what it estimates"
        return {"name": name, "formula": _one_line(owner.formulas[part]), "meaning": meaning}

    def _repr_latex_(self) -> str | None:
        return f"$${self.latex()}$$" if self.parts else None


def summary(registry: Registry, id: str, answers: Mapping[str, list[dict[str, Any]]]) -> list[str]:
    """The sentences that open an entry, given the assessments that are at hand."""
    from estimata.prose.opening import Opening

    return Opening(registry, registry.entries[id], lambda own: answers.get(own.id, [])).sentences


def public_entry(found: Estimator, registry: Registry) -> Entry:
    parts = {part: _one_line(text) for part, text in found.parts.items()}
    return Entry(found.id, found.family, found.status, dict(found.axes), parts, registry)
