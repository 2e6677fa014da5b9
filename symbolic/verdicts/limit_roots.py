"""Says which roots of limiting equations are known, or are one and the same.

    solve(sum(exp(x.T @ b) * x, unit) - sum(x, unit), b)  becomes  0,  where Newton's steps start

Two equations have one root if they agree, up to their sign, for every value of the unknown.
"""

from collections.abc import Callable
from contextlib import suppress

from estimata.registry import quotas
from estimata.registry.asymptotics.series import Judge, Unknown
from estimata.registry.errors import FormulaError
from estimata.registry.language.rewrite import rewritten, substitute
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.tree import Node, constant, make, variable, zero
from estimata.registry.unfolding.statement import Statement
from estimata.registry.work import Budget
from estimata.symbolic.algebra.obstacles import GaveUp
from estimata.symbolic.algebra.trees import Inexpressible, Terms
from estimata.symbolic.expectation.expectations import Averager


class LimitRoots:
    def __init__(self, judge: Judge, statement: Statement) -> None:
        self._judge, self._statement = judge, statement
        self._known: dict[tuple[Node, Node], Node] = {}

    def of(
        self,
        function: Node,
        slopes: Node,
        unknown: Unknown,
        plain: Callable[[Node, Node, Unknown], Node],
    ) -> Node:
        trial = variable(unknown.trial)
        if (trial, function) not in self._known:
            found = self._recognised(function, trial) or plain(function, slopes, unknown)
            self._known[trial, function] = found
        return self._known[trial, function]

    def _recognised(self, function: Node, trial: Node) -> Node | None:
        def is_zero(node: Node) -> bool:
            return self._judge.vanishes(node, needed=True)

        start = constant(trial.data.start) if trial.shape == SCALAR else zero(trial.shape)
        is_written = trial.shape == SCALAR or not trial.data.start
        if is_written and is_zero(substitute(function, {trial: start})):
            return start
        for (own, other), root in self._known.items():
            if own is trial and any(is_zero(make(op, function, other)) for op in "-+"):
                return root
        return None

    def closed(self, root: Node) -> Node:
        """Newton's steps would else list the samples within each unit again and again."""
        return rewritten(root, self._closed_form)

    def _closed_form(self, node: Node) -> Node:
        statement = self._statement
        with suppress(GaveUp, Inexpressible, FormulaError):
            if node.op == "expect":
                budget = Budget(quotas.PROOF_WORK)
                forms = Averager(statement.setting, [node], statement.premises, budget)
                blocks = forms.blocks(forms.roots_in_worlds[0])
                return node if forms.missing() else Terms(forms).matrix(blocks, node.shape)
        return node
