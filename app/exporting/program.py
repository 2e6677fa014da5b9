"""An entry as one file: its head, the function `estimate`, and the helpers that it calls."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

from estimata.assessment.answers import assessments
from estimata.assessment.questions import BareQuestion
from estimata.exporting.inputs import Columns, Flags
from estimata.exporting.languages import WORD, Language, comment
from estimata.exporting.lines import Coder, Line, name
from estimata.families.adapters import has_adapter
from estimata.prose.designs import Story
from estimata.registry.errors import FormulaError, InputError
from estimata.registry.estimators.observables import assumed_of_files, observing, unobserved
from estimata.registry.estimators.variance_choice import (
    derived_requirements,
    published_part,
    with_variance,
)
from estimata.registry.language.syntax import Syntax, call
from estimata.registry.language.tree import Node, Variable, make, variable
from estimata.registry.records.catalogue import Estimator, Registry
from estimata.registry.records.citations import in_words
from estimata.registry.records.documents import library
from estimata.registry.records.shipped import stored_assessments
from estimata.registry.unfolding.dependencies import dependencies, target_of
from estimata.registry.unfolding.index_sets import IndexSet
from estimata.registry.unfolding.statement import predicate
from estimata.registry.unfolding.unfolder import Unfolder, with_variants
from estimata.slips.repairs import with_formulas
from estimata.version import version


def _labels(
    unfold: Unfolder, entry: Estimator, texts: Sequence[str]
) -> dict[Node | IndexSet, tuple[str, str]]:
    """The spec's names for terms and sets, and then those of the blocks that were called."""
    family, found = unfold.family, dict[Node | IndexSet, tuple[str, str]]()
    used = (own for text in texts for own in dependencies(family, text, entry, unfold.replaced))
    for full in dict.fromkeys(used):
        owner, short, _ = target_of(family, full)
        record = owner.lets.get(short) if owner else family.names[full]
        if owner and owner is not entry:
            short = f"{owner.id.rpartition('.')[2]}_{short}"
        with suppress(FormulaError):
            value = unfold.value(Syntax("name", full))
            value = value._replace(per=0) if isinstance(value, IndexSet) else value
            is_part = owner is entry and not record and short in ("estimate", "variance")
            found.setdefault(
                value, (f"the_{short}" if is_part else short, record.meaning if record else "")
            )
    for (head, *arguments), value in unfold.known():
        is_block = isinstance(head, str) and arguments and isinstance(value, Node)
        if is_block and family.names.places[str(head)].document != library():
            found.setdefault(value, (str(head), family.names[str(head)].meaning))
    return found


def _needed(lines: Sequence[Line], last: str) -> list[Line]:
    """The checks, and the lines that they or the last text use."""
    words, kept = set(WORD.findall(last)), []
    for line in reversed(lines):
        if not line.name or line.name in words:
            kept.append(line)
            words.update(WORD.findall(line.code))
    return kept[::-1]


class ExportedFile:
    def __init__(self, registry: Registry, entry: Estimator, language: Language, kind: str) -> None:
        self._registry, self._entry, self._language, self._kind = registry, entry, language, kind
        self._family = family = registry.families[entry.family]
        if not (has_adapter(family) or family.is_declared):
            raise InputError(
                f"{entry.id} cannot be exported: its family has no layout for data. Declare its "
                "design: `levels`, and draws with their `size` or `probability`."
            )
        self._inputs = Flags(family, language) if has_adapter(family) else Columns(family, language)
        unfold = (
            with_variants(family, self._inputs.variants)
            if has_adapter(family)
            else observing(family).unfold
        )
        self._unfold = with_variance(unfold, [entry], kind) if kind else unfold
        self._parts = [
            part for part in ("estimate", "variance") if self._unfold.has_part(entry, part)
        ]
        self._assumed: list[str] = []

    def _is_observed(self, node: Node) -> bool:
        return has_adapter(self._family) or not any(unobserved(node, self._family))

    def _premises(self, part: str) -> Iterator[tuple[str, Node]]:
        family, entry = self._family, self._entry
        texts = [*entry.requirements("estimate")]
        if not has_adapter(family):
            sizes = (d for d in family.draws.values() if d.size and d.out_of.isidentifier())
            texts += [
                *family.design.requires,
                *(f"{d.size} <= {d.out_of}" for d in sizes if self._uses(d.out_of)),
            ]
            chances = (d.parameter for d in family.draws.values() if self._uses(d.parameter))
            texts += [text for own in chances for text in (f"{own} > 0", f"{own} <= 1")]
        if part == "variance":
            own = entry.requirements("variance") if self._kind in ("", "published") else []
            texts = [
                t for t in (*own, *derived_requirements(self._unfold, entry)) if t not in texts
            ]
        for text in dict.fromkeys(texts):
            node = self._unfold.formula(text, entry)
            if not self._is_observed(node):
                self._assumed.append(text)
            elif node.paired:  # of the pairs in the sample, which are all that the data have
                failing = make("-", make("compare", node, node, data="=="), node)
                draw = next(d for d in family.draws.values() if d.depth == node.depth)
                count = make("pairs", failing, variable(draw.symbol), data=(node.depth, 0))
                yield text, make("compare", count, self._unfold.formula("0"), data="==")
            else:
                yield text, predicate(self._unfold, text, entry)

    def _uses(self, text: str) -> bool:
        nodes = (self._unfold.part(self._entry, part) for part in self._parts)
        return any(symbol.name == text for node in nodes for symbol in node.variables)

    def _body(self) -> tuple[list[Line], dict[str, str]]:
        """The lines, and the code of each column of the result."""
        entry, language, family = self._entry, self._language, self._family
        roots = {part: self._unfold.part(entry, part) for part in self._parts}
        if not all(map(self._is_observed, roots.values())):
            raise InputError("it needs values of the population that the data cannot give")
        premises = {part: list(self._premises(part)) for part in roots}
        checks = [node for own in premises.values() for _, node in own]
        texts = [*self._parts, *(text for own in premises.values() for text, _ in own)]
        coder = Coder(
            family,
            language,
            _labels(self._unfold, entry, texts),
            self._symbol,
            self._inputs.names,
        )
        for own in (coder, self._inputs):
            own.expect([*roots.values(), *checks])
        depth, result = roots["estimate"].depth, {}
        if depth:
            first = coder.members(self._unfold.formula("1"), depth).text
            level = family.levels[depth - 1]
            result[level] = f"labels_of(data, {language.text(level).text}, {first})"
        for part, root in roots.items():
            conditions = [
                (self._holds(coder, node), language.text(" ".join(text.split())))
                for text, node in premises[part]
            ]
            result[part] = self._finished(coder, part, root, conditions, depth)
        return _needed(
            [*self._inputs.lines(coder), *coder.lines], " ".join([*result.values(), "areas"])
        ), result

    def _symbol(self, coder: Coder, symbol: Variable) -> Syntax:
        if not (text := getattr(self._family.names.get(symbol.name), "student", "")):
            return self._inputs.symbol(coder, symbol)
        df = coder.term(self._unfold.formula(text, self._entry))
        return coder.define(symbol.name, call("student_point", df), "for an interval of 95 %")

    def _holds(self, coder: Coder, premise: Node) -> Syntax:
        """A unit that a phase left out has no subsample to speak of."""
        found = coder.term(premise)
        found = found.args[1] if found.kind == "*" and found.args[0].text == "1.0" else found
        if has_adapter(self._family):
            return found
        for draw in (d for d in self._family.draws.values() if d.outer and not d.is_phase):
            if any(v.name == draw.size for v in premise.variables):
                marks = coder.term(variable(draw.symbol))
                found = found if marks.text == "1" else Syntax(">=", args=(found, marks))
        return found

    def _finished(
        self,
        coder: Coder,
        part: str,
        root: Node,
        conditions: list[tuple[Syntax, Syntax]],
        depth: int,
    ) -> str:
        """A fault is an error; but in one area of many it is a warning, and a missing value."""
        language, what = self._language, self._language.text(part)
        if not self._inputs.by:
            coder.lines += [
                Line("", language.formula(call("require_that", *own))) for own in conditions
            ]
            value = coder.term(root)
            if depth:
                value = call("at_rows", value, coder.members(self._unfold.formula("1"), depth))
            return language.formula(call("finite", value, what))
        value = call(
            "in_area",
            coder.term(root),
            what,
            name("label"),
            *(x for own in conditions for x in own),
        )
        return coder.define(part, value).text

    def _function(self) -> str:
        language, by = self._language, self._inputs.by
        lines, result = self._body()
        step, is_r = 2 if language.is_r else 4, language.is_r
        arguments = ", ".join(filter(None, ("data", self._inputs.arguments)))
        text = (
            [language.statement("estimate", f"function({arguments}) {{", 0)]
            if is_r
            else [
                '@np.errstate(all="ignore")',
                language.statement("", f"def estimate({arguments}):", 0),
            ]
        )
        inner, varying = list[Line](), {"label"}
        for line in lines:
            if by and varying.intersection(WORD.findall(line.code)):
                inner.append(line)
                varying.add(line.name)
            else:
                text.append(language.statement(line.name, line.code, step, line.remark))
        if by:
            text += ["", "  of_one <- function(label) {" if is_r else "    def of_one(label):"]
            text += [language.statement(own.name, own.code, 2 * step, own.remark) for own in inner]
            result = {by: "label"} | result
        keys = {
            k: k if is_r and k not in language.reserved else language.text(k).text for k in result
        }
        pairs = (f"{keys[k]}{' = ' if is_r else ': '}{code}" for k, code in result.items())
        listed = (
            f"{'data.frame' if by else 'list'}({', '.join(pairs)})"
            if is_r
            else f"return {{{', '.join(pairs)}}}"
        )
        text.append(language.statement("", listed, step * (1 + bool(by))))
        if by:
            ends = ["  }", "  do.call(rbind, lapply(areas, of_one))"]
            text += (
                ends
                if is_r
                else ["", "    return pd.DataFrame([of_one(label) for label in areas])"]
            )
        return "\n".join([*text, *["}"] * is_r])

    def _verdicts(self) -> Iterator[str]:
        family, entry, kind = self._family, self._entry, self._kind
        if not entry.target:
            yield "Verdict: none, since the entry does not say what it estimates."
            return
        items = [] if family.entries.places[entry.id].is_users else stored_assessments(entry.id)
        asked = published_part(entry) if kind == "published" else "variance"
        if kind not in ("", "published"):
            family, entry = with_formulas(family, entry, {"variance": f"{kind}_variance(estimate)"})
            items = []
        items = items or [
            own.to_dict() for own in assessments(family, entry, (), asking=BareQuestion)
        ]
        for item in (own for own in items if own["question"] in ("bias", asked)):
            basis = f" ({item['verdict']}{', to first order' * bool(item['grows'])})"
            subject = "estimate" if item["question"] == "bias" else "variance"
            basis *= item["answer"] != "undecided"
            yield f"Verdict: the {subject} is {item['answer']}{basis}."

    def _head(self, function: str) -> str:
        family, entry, inputs = self._family, self._entry, self._inputs
        sources = "; ".join(in_words(own, self._registry.works) for own in entry.sources)
        # Python reads an encoding from the first two lines, so they hold no text of a spec.
        lines = [
            f"{entry.id}, written by estimata {version()}.",
            f"It needs {'base R' if self._language.is_r else 'NumPy and pandas'} alone.",
        ]
        lines += [f"Title: {entry.record.title}."] * bool(entry.record.title)
        lines += [
            f"Source: {sources}.",
            *[f"Variance: the {self._kind} one."] * bool(self._kind),
            *self._verdicts(),
        ]
        if has_adapter(family):
            lines.append(
                f"The arguments are options of `estimate {family.name}`, with tables as data "
                "frames. A model formula adds up columns of numbers."
            )
            body = re.sub("#.*", "", function.partition("{" if self._language.is_r else "):")[2])
            used = set(WORD.findall(re.sub(r"'.*?'|\".*?\"", "", body)))
            idle = [
                own for own in WORD.findall(inputs.arguments) if own not in (*used, "None", "NULL")
            ]
            lines += [f"This entry has no use for {', '.join(idle)}."] * bool(idle)
        else:
            columns = ", ".join(dict.fromkeys([*family.levels[:-1], *inputs.columns]))
            lines += [
                f"Design: {' '.join(Story(family, entry).sentences)}",
                f"The data have a row for each sampled {family.levels[-1]}. Columns: {columns}.",
            ]
            lines += assumed_of_files(
                family, (self._unfold.part(entry, own) for own in self._parts)
            )
        lines += [f"Assumes {'; '.join(self._assumed)}."] * bool(self._assumed)
        return "\n".join(map(comment, lines))

    def text(self) -> str:
        function, is_r = self._function(), self._language.is_r
        helpers = self._language.helpers_for(function)
        warns = "import warnings\n\n" * any("warnings." in own for own in helpers)
        head = self._head(function) + (
            "" if is_r else f"\n{warns}import numpy as np\nimport pandas as pd"
        )
        return ("\n\n" if is_r else "\n\n\n").join([head, function, *helpers]) + "\n"
