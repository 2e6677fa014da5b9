"""Writes a proof as a chain: open the definitions that it needs, one by one, and simplify.

A line is printed only after it has been read back as a formula and checked in exact arithmetic.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from estimata.registry import quotas
from estimata.registry.errors import FormulaError
from estimata.registry.language.syntax import BINDERS, Syntax, parse
from estimata.registry.language.tree import Node, constant, is_indicator, zero
from estimata.registry.unfolding.named_form import Folder
from estimata.registry.unfolding.statement import Statement, stated
from estimata.registry.unfolding.unfolder import Unfolder
from estimata.registry.work import Budget
from estimata.symbolic.algebra.normal_form import Normaliser, Strategy
from estimata.symbolic.algebra.obstacles import GaveUp
from estimata.symbolic.algebra.trees import Terms
from estimata.symbolic.inequalities.signs import Lemma
from estimata.symbolic.prover.strategies import Proof, Prover, assuming, occupied, prove
from estimata.symbolic.steps import leading_steps, moment_steps
from estimata.symbolic.steps.explanation import Explanation, ProofStep
from estimata.symbolic.verdicts.methods import attempt
from estimata.symbolic.verdicts.trials import Failure, enumerates, examine, judge

_CASES = 8
_LONGEST_LINE = 420
_MOST_TRIALS, _WORK_PER_TRIAL = 40, 40_000
_WORK = 6 * quotas.PROOF_WORK


class _Opened(NamedTuple):
    """The rule that a name stands for its definition."""

    name: str


_Rule = str | _Opened


class ChainLine(NamedTuple):
    syntax: Syntax
    rules: tuple[_Rule, ...] = ()


def explain(statement: Statement, *, quickly: bool = False) -> Explanation | None:
    """None if the statement has no proof.

    `quickly` keeps every premise, and an inequality's definitions as its proof opened them.
    """
    if statement.growth:
        return leading_steps.explanation(statement)
    if (found := _attempt(statement)) is None:
        proved = enumerates(statement) and attempt(statement).method
        return moment_steps.explanation(statement) if proved else None
    family, syntax, waived = statement.setting.family, parse(statement.text), list[str]()
    for premise in () if quickly else (*statement.conditions, *statement.requirements):
        conditions = tuple(name for name in statement.conditions if name != premise)
        required = [text for text in statement.required if text != premise]
        try:
            weaker = stated(family, syntax, conditions, required, [*waived, premise])
        except FormulaError:
            continue
        if proof := _attempt(weaker):
            statement, found, waived = weaker, proof, [*waived, premise]
    return _Writer(statement, found).explanation(searches=statement.relation == "==" or not quickly)


def _attempt(statement: Statement) -> Proof | None:
    evidence = examine(statement, _CASES)
    return None if evidence.failure else prove(statement, Budget(_WORK), evidence.held).proof


class _Writer:
    def __init__(self, statement: Statement, proof: Proof) -> None:
        self._statement = statement = assuming(statement, occupied(proof.occupied))
        self._proof, self._cases = proof, examine(statement, _CASES).held
        self._prover = Prover(statement, Budget(_WORK), self._cases)
        self._sides = parse(statement.text).args[:: -1 if ">" in parse(statement.text).kind else 1]
        # A fresh unfolder has met only the names of this statement.
        self._unfold = Unfolder(statement.setting.family, statement.unfolder.replaced)
        for side in self._sides:
            self._unfold.formula(side)
        self._labels = Folder(self._unfold).label_calls()

    def explanation(self, *, searches: bool) -> Explanation:
        statement = self._statement
        strategy, closed, lemmas, normaliser = self._least_opened(searches)
        nodes = (statement.left, statement.right)
        left, right = (
            self._lines(node, syntax, strategy, closed, normaliser)
            for node, syntax in zip(nodes, self._sides, strict=True)
        )
        folder = self._folder(closed)
        if statement.relation == "==":
            steps = [*_forward(left), *self._meeting(left, right, normaliser), *_backward(right)]
        else:
            steps = [*_forward(left), *_forward(right), *self._lemmas(lemmas, folder, normaliser)]
            reasons = dict.fromkeys(lemma.reason for lemma in lemmas) or ["the signs of the terms"]
            steps.append(
                ProofStep(left[-1].syntax, statement.relation, right[-1].syntax, "; ".join(reasons))
            )
        remarks = [
            f"This takes {folder.fold(size)} >= 1. The case of 0 was proved apart."
            for size in self._proof.occupied
        ]
        premises = (*statement.conditions, *statement.requirements)
        return Explanation(statement.setting.family, premises, tuple(steps), tuple(remarks))

    def _settled(
        self, strategy: Strategy, whole: Collection[Node]
    ) -> tuple[list[Lemma], Normaliser] | None:
        try:
            normaliser = self._prover.normaliser(strategy, whole, _WORK_PER_TRIAL)
            lemmas = self._prover.settle(normaliser)
        except (GaveUp, RecursionError):
            return None
        return None if lemmas is None else (lemmas, normaliser)

    def _frontier(self, roots: Sequence[Node], opened: Collection[Node]) -> list[Node]:
        """The outermost named terms that are not opened, the largest first."""
        found, seen, pending = [], set(), list(roots)
        while pending:
            if (node := pending.pop()) in seen or node.operator.binds:
                found += [node] * (node in self._labels and node not in seen)
            elif node in self._labels and node not in opened and not _is_plain(node):
                found.append(node)
            else:
                pending += node.args[:1] if node.op == "provided" else node.args
            seen.add(node)
        return sorted((node for node in found if node not in opened), key=lambda node: -node.size)

    def _least_opened(self, searches: bool) -> tuple[Strategy, set[Node], list[Lemma], Normaliser]:
        """Leaves each name as it is, if the proof can do without its definition."""
        lemmas, normaliser = self._proof.lemmas, self._proof.normaliser
        strategy, closed, opened = normaliser.strategy, set(normaliser.whole), set[Node]()
        if not searches:
            return strategy, closed, lemmas, normaliser
        for plainer in (Strategy(True, False), strategy._replace(splits_vectors=False)):
            if found := self._settled(plainer, closed):
                strategy, (lemmas, normaliser) = plainer, found
                break
        sides = (self._statement.left, self._statement.right)
        for _ in range(_MOST_TRIALS):
            node = next((n for n in self._frontier(sides, opened) if n not in closed), None)
            if node is None:
                break
            if found := self._settled(strategy, {*closed, node}):
                closed, (lemmas, normaliser) = {*closed, node}, found
            else:
                opened.add(node)
        return strategy, closed, lemmas, normaliser

    def _folder(self, closed: Collection[Node], opened: Collection[Node] | None = None) -> Folder:
        def shown(node: Node) -> bool:
            return _is_plain(node) or (node in closed if opened is None else node not in opened)

        return Folder(self._unfold, {n: label for n, label in self._labels.items() if shown(n)})

    def _lines(
        self, side: Node, written: Syntax, strategy: Strategy, closed: set[Node], last: Normaliser
    ) -> list[ChainLine]:
        lines, tree, opened = [ChainLine(written)], side, set[Node]()
        waiting: list[_Rule] = []
        used: Counter[str] = Counter()

        def add(node: Node, *rules: str) -> bool:
            waiting.extend(rules)
            syntax = self._checked(node, side, self._folder(closed, opened))
            if syntax is not None and syntax != lines[-1].syntax:
                lines.append(ChainLine(syntax, tuple(dict.fromkeys(waiting)) or ("algebra",)))
                waiting.clear()
            return syntax is not None

        if binders := sorted(BINDERS.intersection(written.names()) - {"expect", "argmax", "solve"}):
            add(side, *(f"carrying out {name}" for name in binders))
        while names := [n for n in self._frontier([side], opened) if n not in closed]:
            opened.add(names[0])
            waiting.append(self._reason(names[0]))
            normaliser = self._prover.normaliser(
                strategy._replace(splits_vectors=False), {*closed, *self._frontier([side], opened)}
            )
            try:
                normaliser.prepare(side)
                simpler = Terms(normaliser).matrix(normaliser.blocks(side), side.shape)
            except (GaveUp, FormulaError):
                continue
            if rules := list(normaliser.algebra.used - used):
                add(tree)
                tree = simpler if add(simpler, *rules) else tree
                used = normaliser.algebra.used
        add(tree)
        try:
            own = self._prover.normaliser(strategy, closed)
            own.prepare(side)
            add(Terms(last).matrix(last.blocks(side), side.shape), *(own.algebra.used - used))
        except (GaveUp, FormulaError):
            pass
        # What was too long to print is a reason for the step that follows.
        return [*lines, ChainLine(lines[-1].syntax, tuple(dict.fromkeys(waiting)))]

    def _reason(self, node: Node) -> _Rule:
        name, statement = self._labels[node].text, self._statement
        setters = (
            c for c in statement.conditions if name in statement.setting.family.conditions[c].set
        )
        return next((f"the premise {c}" for c in setters), _Opened(name))

    def _checked(
        self, node: Node, equal: Node, folder: Folder, relation: str = "=="
    ) -> Syntax | None:
        try:
            text = str(folder.fold(node))
            if len(text) > _LONGEST_LINE:
                return None
            read = self._statement.unfolder.formula(text)
            read = zero(equal.shape) if read is constant(0) else read
            claim = replace(self._statement, relation=relation, left=equal, right=read)
            if read.shape != equal.shape or any(
                isinstance(judge(claim, c), Failure) for c in self._cases
            ):
                return None
        except FormulaError:
            return None
        return parse(text)

    def _meeting(
        self, left: list[ChainLine], right: list[ChainLine], normaliser: Normaliser
    ) -> Iterator[ProofStep]:
        if left[-1].syntax != right[-1].syntax or len(left) + len(right) == 4:
            told = {rule for line in (*left[:-1], *right[:-1]) for rule in line.rules}
            final = [rule for rule in +normaliser.algebra.used if rule not in told]
            rules = [*left[-1].rules, *right[-1].rules, *final]
            same = self._statement.left is self._statement.right
            usual = "the definitions, which give one formula" if same else "algebra"
            yield ProofStep(left[-1].syntax, "==", right[-1].syntax, _joined(rules) or usual)

    def _lemmas(
        self, lemmas: list[Lemma], folder: Folder, normaliser: Normaliser
    ) -> Iterator[ProofStep]:
        terms, seen = Terms(normaliser), set()
        for poly, reason in lemmas:
            try:
                node = None if poly is None else terms.poly(poly)
            except FormulaError:
                continue
            if (
                node
                and node not in seen
                and (syntax := self._checked(node, constant(0), folder, "<="))
            ):
                seen.add(node)
                yield ProofStep(Syntax("number", "0"), "<=", syntax, reason)


def _is_plain(node: Node) -> bool:
    """An indicator, a count or a stack: it keeps its name, though the prover knows it in full."""
    counts = node.op == "sum" and node.args[0] is constant(1)
    return counts or is_indicator(node) or node.op == "stack"


def _joined(rules: Sequence[_Rule]) -> str:
    names = list(dict.fromkeys(rule.name for rule in rules if isinstance(rule, _Opened)))
    defined = [f"the definition{'s' * (len(names) > 1)} of {', '.join(names)}"] * bool(names)
    return "; ".join([*defined, *dict.fromkeys(r for r in rules if isinstance(r, str))])


def _forward(lines: list[ChainLine]) -> Iterator[ProofStep]:
    for before, line in pairwise(lines[:-1]):
        yield ProofStep(before.syntax, "==", line.syntax, _joined(line.rules))


def _backward(lines: list[ChainLine]) -> Iterator[ProofStep]:
    return (ProofStep(s.right, "==", s.left, s.rule) for s in reversed(list(_forward(lines))))
