"""Limits as formulas of the population, in which the statistics keep their names."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache

from estimata.registry import quotas
from estimata.registry.asymptotics.series import Judge
from estimata.registry.cases.exact_values import Exact
from estimata.registry.errors import FormulaError
from estimata.registry.language.common_factors import Canceller
from estimata.registry.language.definedness import divisor
from estimata.registry.language.rewrite import tidy, total
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.syntax import Syntax, call, parse
from estimata.registry.language.tree import Node, has_expectation
from estimata.registry.unfolding.dependencies import dependencies, target_of
from estimata.registry.unfolding.derived_functions import limits_of
from estimata.registry.unfolding.named_form import Folder
from estimata.registry.unfolding.statement import Statement
from estimata.registry.unfolding.unfolder import unfolder
from estimata.registry.work import Budget
from estimata.symbolic.algebra.obstacles import GaveUp
from estimata.symbolic.expectation.expectations import Averager
from estimata.symbolic.expectation.textbook_form import Arranger
from estimata.symbolic.verdicts.limit_lemmas import has_data
from estimata.symbolic.verdicts.methods import lemmas_for

# A normal form is a help to the reader only where it is short.
_MOST_NODES, _MOST_TERMS = 400, 150


class Writer:
    """Of the statistics that an exact form rests on. What it writes has yet to be proved."""

    def __init__(self, statement: Statement, cases: Sequence[Exact], judge: Judge) -> None:
        self._statement, self._family = statement, statement.setting.family
        self.limits, self._plain = (
            limits_of(statement.unfolder, statement.growth, judge) for _ in range(2)
        )
        self.lemmas = lemmas_for(statement, cases)
        self._labels: dict[Node, Syntax] = {}
        plain = Canceller(from_sums=True)
        for name, node in self._statistics():
            with suppress(FormulaError):
                series = self._plain.expansion.of(node)
                raw = series.at(series.top)
                kept = self.lemmas.shorter(plain(raw))
                is_random = self.limits.sampling.is_random(node, self.limits.depth)
                if _is_compound(kept) if is_random else node.shape != SCALAR and kept.args:
                    self.limits.cancel.kept[raw] = plain.kept[raw] = kept
                    self.limits.cancel.kept[kept] = self.lemmas.cancel.kept[kept] = kept
                    label = self._label(name, node) if is_random else Syntax("name", name)
                    self._labels.setdefault(kept, label)

    def _statistics(self) -> Iterator[tuple[str, Node]]:
        for name in dependencies(self._family, parse(self._statement.text)):
            entry, short, _ = target_of(self._family, name)
            if getattr(self._family.names.get(name), "takes", None) or (
                entry and short not in entry.lets
            ):
                continue
            yield name, self._statement.unfolder.formula(name)

    def _label(self, name: str, node: Node) -> Syntax:
        """The same formula of the whole population, where that has the same limit."""
        family, own = self._family, call("limit", Syntax("name", name))
        levels = {draw.name: family.levels[draw.depth - 1] for draw in family.draws.values()}

        def census(syntax: Syntax) -> Syntax:
            text = levels.get(syntax.text, syntax.text) if syntax.kind == "name" else syntax.text
            return Syntax(syntax.kind, text, tuple(map(census, syntax.args)))

        with suppress(FormulaError):
            text = census(parse(target_of(family, name)[2]))
            found = self._statement.unfolder.formula(text)
            fixed = not any(symbol.kind == "sample" for symbol in found.variables)
            if fixed and self.lemmas.seems(self._apart(found), self._apart(node)):
                return text
        return own

    def _apart(self, node: Node) -> Node:
        """A limit that leaves no trace in what is kept."""
        return self._plain.limit(node)

    def formula(self, terms: Sequence[Node], *, leading: bool = False) -> Syntax:
        """The shortest way to write their sum. With `leading`, a count less 1 is the count."""
        node, found = total(terms), []
        for whole in ({*self._labels, *self._coefficients(node)}, set(self._labels)):
            with suppress(GaveUp, FormulaError, RecursionError):
                found.append(self._arranged(node, whole, leading=leading))
        if not has_expectation(node):
            with suppress(FormulaError):
                found.append(self._folded(node))
        if not found:
            raise GaveUp("the result has no short form")
        return min(found, key=lambda syntax: len(str(syntax)))

    def _coefficients(self, root: Node) -> set[Node]:
        """The population's totals that stand beside a unit's values, or divide."""
        found = set()
        for node in root.walk():
            beside = node.depth >= self.limits.depth or node.op in ("*", "/")
            for arg in node.args if beside else filter(None, [divisor(node)]):
                scaled = self.lemmas.cancel.scaled(arg)
                found |= {
                    f
                    for f in scaled.powers
                    if f.op == "sum"
                    and has_data(f)
                    and f.depth < self.limits.depth
                    and f.args[0].size < 8
                    and not has_expectation(f)
                }
        return found

    def _arranged(self, node: Node, whole: set[Node], *, leading: bool) -> Syntax:
        statement = self._statement
        opened = _outside(node, whole)
        inverts = any(part.op == "inv" and part.shape != SCALAR for part in opened)
        if node.shape != SCALAR or len(opened) > _MOST_NODES or inverts:
            raise GaveUp("it is too large")
        forms = Averager(
            statement.setting,
            [node],
            statement.premises,
            Budget(quotas.PROOF_WORK),
            assumes=True,
            whole=whole,
        )
        poly = forms.scalar(forms.roots_in_worlds[0])
        if len(poly) > _MOST_TERMS or any(
            a.kind == "unknown" for a in forms.algebra.atoms_in(poly)
        ):
            raise GaveUp("it has no closed form")
        labels = {forms.worlds.renamed(own): label for own, label in self._labels.items()}
        arranger = Arranger(forms, labels, self.limits.depth * leading)
        return arranger.formula(poly)

    def _folded(self, node: Node) -> Syntax:
        family = self._family
        if any(draw.kind.continuous for draw in family.copied.values()):
            raise FormulaError("an integral has no short form")
        folder = Folder(unfolder(family))
        single = "one-row-per-group" in self._statement.setting.layouts
        rows = len(family.levels)

        @cache
        def by_rows(part: Node) -> Node:
            """Where each unit has one row, sums go through the rows."""
            args = [by_rows(arg) for arg in part.args]
            if part.op != "sum" or any(v.name in family.draws for v in part.args[1].variables):
                return tidy(part.op, *args, data=part.data) if args else part
            if part.data == (rows, rows - 1):
                return tidy("*", args[1], args[0])
            return tidy("sum", *args, data=(rows, part.data[1]))

        node = by_rows(node) if single else node
        labels = {by_rows(own) if single else own: label for own, label in self._labels.items()}
        cancel = Canceller(from_sums=True, kept={own: own for own in labels})
        folder.add(labels)
        return folder.with_sizes(folder.fold(cancel(node)))


def _is_compound(node: Node) -> bool:
    sums = {part for part in node.walk() if part.op == "sum" and has_data(part)}
    return len(sums) > 1 or any(part.shape != SCALAR for part in sums)


def _outside(root: Node, whole: set[Node]) -> set[Node]:
    found, pending = set(), [root]
    while pending:
        if (node := pending.pop()) not in found and node not in whole:
            found.add(node)
            pending += node.args
    return found
